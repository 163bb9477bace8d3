//! Letting contenders take turns, and comparing their medians.

use anyhow::{Result, ensure};

use crate::contender::{self, Contender, REFERENCE, SUBJECT, position};
use crate::options::Options;
use crate::run::Figures;
use crate::table::{self, Table};

/// The runs of one kind: for each contender, one in each round.
pub struct Runs(Vec<Vec<Figures>>);

impl Runs {
    /// Runs all contenders once a round, in a new order each time.
    pub fn take_turns(
        kind: &str,
        contenders: &[Contender],
        rounds: usize,
        run: impl Fn(&Contender) -> Result<Figures>,
    ) -> Result<Self> {
        eprintln!("running {kind}");
        let mut runs: Vec<_> = contenders.iter().map(|_| Vec::new()).collect();
        let (mut order, mut rng): (Vec<_>, _) = ((0..contenders.len()).collect(), fastrand::Rng::with_seed(1));
        for _ in 0..rounds {
            // A run inherits the kernel's free pages from the one before, so that must vary too.
            rng.shuffle(&mut order);
            for &index in &order {
                runs[index].push(run(&contenders[index])?);
            }
        }
        Ok(Self(runs))
    }

    /// Each contender's median of the figure `name`.
    pub fn medians(&self, name: &str) -> Result<Vec<f64>> {
        let all = |runs: &[Figures]| runs.iter().map(|run| run.get(name)).collect::<Result<_>>();
        self.0.iter().map(|runs| all(runs).map(median)).collect()
    }

    /// Fails unless every run computed the same result.
    fn agree(&self, kind: &str, contenders: &[Contender]) -> Result<()> {
        let expected = self.0[0][0].text("checksum")?;
        for (runs, Contender { name, .. }) in self.0.iter().zip(contenders) {
            for run in runs {
                let (found, first) = (run.text("checksum")?, &contenders[0].name);
                ensure!(found == expected, "{kind}: {name} computed {found}, {first} {expected}");
            }
        }
        Ok(())
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}

/// Median time and peak memory in one kind, for each contender.
pub struct Row {
    pub name: String,
    label: String,
    pub seconds: Vec<f64>,
    pub peak: Vec<f64>,
}

impl Row {
    pub fn new(name: &str, label: String, runs: &Runs, contenders: &[Contender]) -> Result<Self> {
        runs.agree(name, contenders)?;
        let (seconds, peak) = (runs.medians("seconds")?, runs.medians("peak")?);
        Ok(Self { name: name.into(), label, seconds, peak })
    }
}

/// The contender that ratios refer to: mimalloc, or without it the first.
pub fn reference(contenders: &[Contender]) -> usize {
    position(contenders, REFERENCE).unwrap_or(0)
}

/// The lowest figure of any peer.
fn best_peer(contenders: &[Contender], figures: &[f64]) -> Option<f64> {
    let peers = contenders.iter().zip(figures).filter(|(contender, _)| contender.is_peer);
    peers.map(|(_, &figure)| figure).reduce(f64::min)
}

/// A last column that sets avalloc against the best peer, if both ran.
fn against_best_peer(contenders: &[Contender], figures: &[f64]) -> Option<String> {
    let subject = figures[position(contenders, SUBJECT)?];
    Some(format!("{:.2}", subject / best_peer(contenders, figures)?))
}

/// A table with a column for each contender, and one for `against_best_peer`.
pub fn table(corner: &str, contenders: &[Contender]) -> Table {
    Table::new(corner, contender::names(contenders).chain(["avalloc / best peer"]))
}

/// Adds a row of plain figures to such a table.
pub fn add_row(table: &mut Table, label: &str, contenders: &[Contender], figures: &[f64]) {
    table.row(label, figures.iter().copied().map(table::number).chain(against_best_peer(contenders, figures)));
}

pub fn print_rows(contenders: &[Contender], rows: &[Row], options: &Options) {
    let reference = reference(contenders);
    let mut table = table("Kind", contenders);
    for Row { label, seconds, peak, .. } in rows {
        let cell = |(time, peak): (&f64, &f64)| {
            let share = time / seconds[reference];
            format!("{:.0} ms ({share:.2}) {} MiB", time * 1e3, table::number(*peak))
        };
        let cells = seconds.iter().zip(peak).map(cell);
        table.row(label, cells.chain(against_best_peer(contenders, seconds)));
    }
    let (name, rounds) = (&contenders[reference].name, options.rounds);
    table.print(&format!("Time, its share of {name}'s, and peak RSS; median of {rounds}"));
}

/// Prints the geometric mean over `rows` of each contender's figure as a share of each peer's.
pub fn print_means<'a>(what: &str, contenders: &[Contender], rows: impl Iterator<Item = &'a [f64]>) {
    let rows: Vec<_> = rows.collect();
    if rows.is_empty() {
        return;
    }
    let mut bases: Vec<(&str, Vec<f64>)> = Vec::new();
    for (index, contender) in contenders.iter().enumerate() {
        if contender.is_peer || contender.name == SUBJECT {
            bases.push((&contender.name, rows.iter().map(|row| row[index]).collect()));
        }
    }
    let best: Option<_> = rows.iter().map(|row| best_peer(contenders, row)).collect();
    bases.extend(best.map(|best| ("the best peer of each kind", best)));

    let mut table = Table::new("As a share of", contender::names(contenders));
    for (name, base) in &bases {
        let mean = |index: usize| geometric_mean(rows.iter().zip(base).map(|(r, b)| r[index] / b));
        table.row(name, (0..contenders.len()).map(|index| format!("{:.3}", mean(index))));
    }
    table.print(&format!("{what}: geometric mean over {} kinds", rows.len()));
}

/// The kind in which avalloc is furthest behind `base`, and its share of that time.
fn worst_kind(subject: usize, rows: &[Row], base: impl Fn(&Row) -> Option<f64>) -> Option<(&str, f64)> {
    let shares = rows.iter().filter_map(|row| Some((&*row.name, row.seconds[subject] / base(row)?)));
    shares.max_by(|a, b| a.1.total_cmp(&b.1))
}

/// Names avalloc's worst kind against mimalloc and against the best peer, if they ran.
pub fn print_worst(contenders: &[Contender], rows: &[Row]) {
    let Some(subject) = position(contenders, SUBJECT) else { return };
    let reference = worst_kind(subject, rows, |row| Some(row.seconds[position(contenders, REFERENCE)?]));
    let best = worst_kind(subject, rows, |row| best_peer(contenders, &row.seconds));
    for (base, worst) in [(REFERENCE, reference), ("the best peer", best)] {
        if let Some((kind, share)) = worst {
            println!("avalloc's worst kind against {base}: `{kind}`, at {share:.2} of its time.\n");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair() -> [Contender; 2] {
        let named = |name| Contender::new(contender::recipe(name).unwrap(), name.into()).unwrap();
        [named("glibc"), named(SUBJECT)]
    }

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(median(vec![900.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![900.0, 1.0, 2.0, 4.0]), 3.0);
    }

    #[test]
    fn twice_and_half_cancel_in_the_mean() {
        assert!((geometric_mean([2.0, 0.5, 8.0].into_iter()) - 2.0).abs() < 1e-12);
    }

    #[test]
    fn avalloc_is_not_its_own_best_peer() {
        assert_eq!(against_best_peer(&pair(), &[4.0, 1.0]).unwrap(), "0.25");
    }

    #[test]
    fn one_wrong_checksum_names_its_allocator() {
        let run = |checksum| Figures(format!("checksum {checksum}"));
        let runs = Runs(vec![vec![run(1), run(1)], vec![run(1), run(2)]]);
        let error = runs.agree("maps", &pair()).unwrap_err();
        assert_eq!(error.to_string(), "maps: avalloc computed 2, glibc 1");
    }
}
