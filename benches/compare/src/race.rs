//! Running contenders round after round, and comparing their runs.

use std::process::Command;

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::contender::{Contender, REFERENCE, SUBJECT, position};
use crate::options::Options;
use crate::ratio::{Ratio, geometric_mean};
use crate::run::{Figures, Kind};
use crate::turns;

/// The runs of one kind: for each contender, one in each round.
pub struct Runs(Vec<Vec<Figures>>);

impl From<Vec<Vec<Figures>>> for Runs {
    fn from(runs: Vec<Vec<Figures>>) -> Self {
        Self(runs)
    }
}

impl Runs {
    /// `run` gets the contenders, in a new order each round, and returns their figures in that order.
    fn in_rounds(
        kind: &str,
        contenders: &[Contender],
        rounds: usize,
        run: impl Fn(Vec<&Contender>, &mut Rng) -> Result<Vec<Figures>>,
    ) -> Result<Self> {
        eprintln!("running {kind}");
        let mut runs: Vec<_> = contenders.iter().map(|_| Vec::new()).collect();
        let (mut order, mut rng): (Vec<_>, _) = ((0..contenders.len()).collect(), Rng::new());
        for _ in 0..rounds {
            // A process inherits the kernel's free pages from the one before, so that must vary too.
            rng.shuffle(&mut order);
            let figures = run(order.iter().map(|&index| &contenders[index]).collect(), &mut rng)?;
            order.iter().zip(figures).for_each(|(&index, figures)| runs[index].push(figures));
        }
        Ok(Self(runs))
    }

    /// In each round, each contender runs to its end before the next starts.
    pub fn one_by_one(
        kind: &str,
        contenders: &[Contender],
        rounds: usize,
        run: impl Fn(&Contender) -> Result<Figures>,
    ) -> Result<Self> {
        Self::in_rounds(kind, contenders, rounds, |order, _| order.into_iter().map(&run).collect())
    }

    /// In each round, new processes take short turns.
    pub fn in_turns(
        kind: &str,
        contenders: &[Contender],
        options: &Options,
        command: impl Fn(&Contender) -> Command,
    ) -> Result<Self> {
        Self::in_rounds(kind, contenders, options.timed_rounds(), |order, rng| {
            turns::race(order.into_iter().map(&command).collect(), options.run_length(), rng)
        })
    }

    /// The figure `name`, for each contender and round.
    pub fn all(&self, name: &str) -> Result<Vec<Vec<f64>>> {
        self.0.iter().map(|runs| runs.iter().map(|run| run.get(name)).collect()).collect()
    }

    /// Each contender's median of the figure `name`.
    pub fn medians(&self, name: &str) -> Result<Vec<f64>> {
        Ok(self.all(name)?.into_iter().map(median).collect())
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

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// What each contender had in one kind: its time in each round, and the medians of the other figures.
pub struct Row {
    pub name: String,
    pub label: String,
    /// The mean that it counts in, if that is one of `report::GROUPS`.
    pub group: String,
    times: Vec<Vec<f64>>,
    pub peak: Vec<f64>,
    pub faults: Vec<f64>,
    pub huge: Vec<f64>,
}

impl Row {
    pub fn new(kind: &Kind, runs: &Runs, contenders: &[Contender]) -> Result<Self> {
        runs.agree(&kind.name, contenders)?;
        Ok(Self {
            name: kind.name.clone(),
            label: kind.label(),
            group: kind.note.clone(),
            times: runs.all("seconds")?,
            peak: runs.medians("peak")?,
            faults: runs.medians("faults")?,
            huge: runs.medians("huge")?,
        })
    }

    pub fn seconds(&self, contender: usize) -> f64 {
        geometric_mean(self.times[contender].iter().copied())
    }

    /// One contender's time as a share of another's.
    pub fn ratio(&self, over: usize, under: usize) -> Ratio {
        Ratio::of_pairs(&self.times[over], &self.times[under])
    }

    /// avalloc's time as a share of the fastest peer's, and that peer's name, if both ran.
    pub fn against_best_peer<'a>(&self, contenders: &'a [Contender]) -> Option<(Ratio, &'a str)> {
        let peers = (0..contenders.len()).filter(|&index| contenders[index].is_peer);
        let best = peers.min_by(|&a, &b| self.seconds(a).total_cmp(&self.seconds(b)))?;
        Some((self.ratio(position(contenders, SUBJECT)?, best), &contenders[best].name))
    }
}

/// The contender that ratios refer to: mimalloc, or without it the first.
pub fn reference(contenders: &[Contender]) -> usize {
    position(contenders, REFERENCE).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contender::{self, CONTROL};

    fn named<const N: usize>(names: [&str; N]) -> [Contender; N] {
        names.map(|name| Contender::new(contender::recipe(name).unwrap(), name.into()).unwrap())
    }

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(median(vec![900.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![900.0, 1.0, 2.0, 4.0]), 3.0);
    }

    #[test]
    fn no_build_of_avalloc_is_its_best_peer() {
        let contenders = named(["glibc", "snmalloc", CONTROL, SUBJECT]);
        let run = |time| vec![Figures(format!("checksum 0\nseconds {time}\npeak 0\nfaults 0\nhuge 0"))];
        let kind = Kind { name: "maps".into(), note: String::new(), description: String::new() };
        let row = Row::new(&kind, &Runs([8, 4, 2, 1].map(run).into()), &contenders).unwrap();
        let (ratio, peer) = row.against_best_peer(&contenders).unwrap();
        assert_eq!(format!("{ratio} {peer}"), "0.25 snmalloc");
    }

    #[test]
    fn figures_go_to_their_contender_in_any_order() {
        let run = |contender: &Contender| Ok(Figures(format!("letters {}", contender.name.len())));
        let runs = Runs::one_by_one("maps", &named(["glibc", "snmalloc", SUBJECT]), 20, run).unwrap();
        assert_eq!(runs.all("letters").unwrap(), [[5.0; 20], [8.0; 20], [7.0; 20]]);
    }

    #[test]
    fn one_wrong_checksum_names_its_allocator() {
        let run = |checksum| Figures(format!("checksum {checksum}"));
        let runs = Runs(vec![vec![run(1), run(1)], vec![run(1), run(2)]]);
        let error = runs.agree("maps", &named(["glibc", SUBJECT])).unwrap_err();
        assert_eq!(error.to_string(), "maps: avalloc computed 2, glibc 1");
    }
}
