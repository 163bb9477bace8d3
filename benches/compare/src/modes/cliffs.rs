//! Generated programs, and in how many each allocator falls far behind the others.

use std::ops::RangeInclusive;
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result, ensure};

use crate::contender::{self, Contender, SUBJECT, position};
use crate::options::Options;
use crate::run::{self, Figures};
use crate::table::{Table, number};

#[derive(clap::Args)]
pub struct Arguments {
    /// The programs to run
    #[arg(long, value_name = "FIRST-LAST", default_value = "1-100", value_parser = parse_seeds)]
    seeds: RangeInclusive<u32>,
}

fn parse_seeds(text: &str) -> Result<RangeInclusive<u32>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let seeds = first.parse().ok().zip(last.parse().ok()).map(|(first, last)| first..=last);
    seeds.filter(|seeds| !seeds.is_empty()).ok_or("expected a seed, or a rising range such as 1-100")
}

/// A count depends on the field, so it is the same five as a rule.
const FIELD: &[&str] = &["glibc", "jemalloc", "mimalloc", "snmalloc", SUBJECT];
/// A program sleeps for most of its time, but may hold a GiB on each allocator.
const SEEDS_AT_ONCE: usize = 3;

/// Another allocator is far better in the figure `name` if it is so by `factor`, and by `more` on top.
struct Margin {
    name: &'static str,
    label: &'static str,
    factor: f64,
    more: f64,
}

const MARGINS: [Margin; 3] = [
    Margin { name: "seconds", label: "processor time", factor: 1.5, more: 0.05 },
    Margin { name: "peak", label: "peak memory", factor: 1.25, more: 16.0 },
    Margin { name: "rest", label: "memory at rest", factor: 1.25, more: 24.0 },
];

impl Margin {
    /// Whether two others are both far better.
    fn is_cliff(&self, figures: &[f64], contender: usize) -> bool {
        figures.iter().filter(|&&other| figures[contender] > other * self.factor + self.more).count() >= 2
    }
}

struct Outcome {
    seed: u32,
    story: String,
    /// For each margin and contender. A run that failed has infinite ones.
    figures: [Vec<f64>; 3],
}

impl Outcome {
    /// All contenders run at once, so that they meet the same noise.
    fn of(seed: u32, contenders: &[Contender]) -> Result<Self> {
        eprintln!("running seed {seed}");
        let run = |contender| Figures::of(contender, &["cliffs", "program", &seed.to_string()]);
        let runs: Vec<_> = thread::scope(|scope| {
            let started: Vec<_> = contenders.iter().map(|contender| scope.spawn(move || run(contender))).collect();
            let results = started.into_iter().map(|run| run.join().unwrap());
            results.map(|run| run.inspect_err(|error| eprintln!("warning: {error:#}")).ok()).collect()
        });
        let any = runs.iter().flatten().next().with_context(|| format!("seed {seed} failed on every allocator"))?;
        let figure = |run: &Option<Figures>, name| run.as_ref().map_or(Ok(f64::INFINITY), |run| run.get(name));
        let [seconds, peak, rest] =
            MARGINS.map(|margin| runs.iter().map(|run| figure(run, margin.name)).collect::<Result<_>>());
        let story = any.values("story").map(|line| format!("    {line}\n")).collect();
        Ok(Self { seed, story, figures: [seconds?, peak?, rest?] })
    }

    /// For each margin.
    fn cliffs(&self, contender: usize) -> [bool; 3] {
        [0, 1, 2].map(|index| MARGINS[index].is_cliff(&self.figures[index], contender))
    }

    fn print_cliffs_of(&self, contender: usize, contenders: &[Contender]) {
        let cliffs = MARGINS.iter().zip(&self.figures).filter(|(margin, figures)| margin.is_cliff(figures, contender));
        for (margin, figures) in cliffs {
            let all =
                contender::names(contenders).zip(figures).map(|(name, &figure)| format!("{name} {}", number(figure)));
            println!("Seed {}, {}: {}.", self.seed, margin.label, all.collect::<Vec<_>>().join(", "));
        }
        if self.cliffs(contender).contains(&true) {
            println!("\n{}", self.story);
        }
    }
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<()> {
    let Some((contenders, _)) = &run::prepare("cliffs", FIELD, options)? else { return Ok(()) };
    ensure!(contenders.len() >= 3, "a cliff is judged by two other allocators, so this mode needs three");
    let seeds = Mutex::new(arguments.seeds.clone());
    let run_some = || -> Result<Vec<_>> {
        let mut outcomes = Vec::new();
        for seed in std::iter::from_fn(|| seeds.lock().unwrap().next()) {
            let outcome = Outcome::of(seed, contenders)?;
            let _in_one_piece = std::io::stdout().lock();
            position(contenders, SUBJECT).inspect(|&subject| outcome.print_cliffs_of(subject, contenders));
            outcomes.push(outcome);
        }
        Ok(outcomes)
    };
    let outcomes = thread::scope(|scope| [(); SEEDS_AT_ONCE].map(|()| scope.spawn(run_some)).map(|some| some.join()));
    let outcomes = outcomes.into_iter().map(Result::unwrap).collect::<Result<Vec<_>>>()?;

    let mut table = Table::new("A cliff", contender::names(contenders));
    let mut add = |label: &str, counts: &dyn Fn([bool; 3]) -> bool| {
        let count = |index| outcomes.iter().flatten().filter(|outcome| counts(outcome.cliffs(index))).count();
        table.row(label, (0..contenders.len()).map(|index| count(index).to_string()));
    };
    for (index, margin) in MARGINS.iter().enumerate() {
        add(&format!("in {}", margin.label), &|cliffs| cliffs[index]);
    }
    add("**in any**", &|cliffs| cliffs.contains(&true));
    let (first, last) = (arguments.seeds.start(), arguments.seeds.end());
    table.print(&format!("Of seeds {first} to {last}, the programs in which two other allocators are both far better"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cliff_takes_two_others_that_are_far_better() {
        let peak = &MARGINS[1];
        assert!(peak.is_cliff(&[142.0, 100.0, 10.0, 500.0], 0));
        assert!(!peak.is_cliff(&[141.0, 100.0, 10.0, 500.0], 0));
        assert!(!peak.is_cliff(&[16.0, 0.0, 0.0], 0));
        assert!(peak.is_cliff(&[f64::INFINITY, 900.0, 900.0], 0));
    }

    #[test]
    fn seeds_are_one_or_a_rising_range() {
        assert_eq!((parse_seeds("7"), parse_seeds("3-9")), (Ok(7..=7), Ok(3..=9)));
        assert!(["", "9-3", "-3", "1-", "1..3"].into_iter().all(|text| parse_seeds(text).is_err()));
    }
}
