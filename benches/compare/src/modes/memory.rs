//! Resident memory after bursts and in use, and what the cgroup is charged for it.
//!
//! A process is frozen when it has its figure, and its charge is what the cgroup's falls by when it is killed. So
//! several can rest at once, and the rest of the cgroup has only a moment in which to disturb a reading.

use std::sync::mpsc;
use std::thread;

use anyhow::Result;

use crate::cgroup::Cgroup;
use crate::contender::{self, Contender, STOCK_AND_PURGING, SUBJECT};
use crate::options::Options;
use crate::process::Process;
use crate::run::{self, Figures, Kind, PATIENCE};
use crate::table::{Table, number};

/// Each may hold over a GiB.
const MOST_AT_ONCE: usize = 4;
/// The MiB by which the charge may exceed RSS. It includes page tables, and the kernel's stacks.
const KERNELS_SHARE: f64 = 16.0;

struct Reading {
    figure: f64,
    /// The charge, if the figure is the RSS to set it beside.
    charge: Option<f64>,
    charge_over_resident: Option<f64>,
}

impl Reading {
    fn new(figures: &Figures, charge: Option<f64>) -> Result<Self> {
        let resident = figures.get("resident")?;
        Ok(Self {
            figure: figures.get("figure")?,
            charge: charge.zip(figures.get("discount").ok()).map(|(charge, discount)| (charge - discount).max(0.0)),
            charge_over_resident: charge.map(|charge| charge - resident),
        })
    }

    fn misses(&self, target: &str) -> bool {
        let (figure, target) =
            target.strip_suffix(" charged").map_or((Some(self.figure), target), |t| (self.charge, t));
        figure.zip(target.parse().ok()).is_some_and(|(figure, target)| figure > target)
    }

    /// With two decimals if the target has them.
    fn cell(&self, target: &str) -> String {
        let figure = if target.contains('.') { format!("{:.2}", self.figure) } else { number(self.figure) };
        self.charge.map_or(figure.clone(), |charge| format!("{figure} ({})", number(charge)))
    }
}

/// Runs each contender to its figure. The next starts when one says that it is `resting`, so only one is busy.
fn run_and_freeze(contenders: &[Contender], kind: &Kind) -> Result<Vec<(Figures, Process)>> {
    thread::scope(|scope| {
        let start = |contender| {
            let (busy, no_longer_busy) = mpsc::channel();
            let run = scope.spawn(move || {
                let mut process = Process::start(run::command(PATIENCE, contender, &["memory", &kind.name]))?;
                let figures = process.read(|line| _ = (line == "resting").then(|| busy.send(())))?;
                process.freeze()?;
                Ok((figures, process))
            });
            let _ = no_longer_busy.recv();
            run
        };
        let runs: Vec<_> = contenders.iter().map(start).collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    })
}

fn measure(contenders: &[Contender], kind: &Kind, cgroup: Option<&Cgroup>) -> Result<Vec<Reading>> {
    eprintln!("running {}", kind.name);
    let charge = || cgroup.map(Cgroup::charge_mib).transpose();
    let mut readings = Vec::new();
    for some in contenders.chunks(MOST_AT_ONCE) {
        for (figures, process) in run_and_freeze(some, kind)? {
            let before = charge()?;
            drop(process);
            readings.push(Reading::new(&figures, before.zip(charge()?).map(|(before, after)| before - after))?);
        }
    }
    Ok(readings)
}

pub fn run(options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("memory", STOCK_AND_PURGING, options)? else { return Ok(()) };
    let cgroup = Cgroup::find();
    let mut table = Table::new("Kind", contender::names(contenders).chain(["target"]));
    let (mut missed, mut overcharged) = (Vec::new(), Vec::new());
    for kind in kinds {
        let readings = measure(contenders, kind, cgroup.as_ref())?;
        table.row(&kind.label(), readings.iter().map(|reading| reading.cell(&kind.note)).chain([kind.note.clone()]));
        let Some(subject) = contender::position(contenders, SUBJECT).map(|index| &readings[index]) else { continue };
        if subject.misses(&kind.note) {
            missed.push(format!("`{}`", kind.name));
        }
        if let Some(excess) = subject.charge_over_resident.filter(|&excess| excess > KERNELS_SHARE) {
            overcharged.push(format!("`{}` ({excess:.0})", kind.name));
        }
    }
    let unit = if cgroup.is_some() { "MiB resident (and charged)" } else { "MiB resident" };
    table.print(&format!("{unit}, in one run. The kinds from `own` to `single` are read 3 s after 1 GiB is freed"));
    if !missed.is_empty() {
        println!("avalloc misses its target in {}.", missed.join(", "));
    }
    if !overcharged.is_empty() {
        println!("Its charge is more than {KERNELS_SHARE} MiB above its RSS in {}.", overcharged.join(", "));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_for_the_charge_is_not_met_by_a_low_rss() {
        let reading = Reading::new(&Figures("figure 6\nresident 16\ndiscount 10".into()), Some(463.0)).unwrap();
        assert_eq!(reading.cell("40"), "6.0 (453)");
        assert!(reading.misses("40 charged") && !reading.misses("40") && !reading.misses(""));
    }
}
