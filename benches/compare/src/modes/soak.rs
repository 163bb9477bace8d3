//! Resident memory over a long run. The load is paced and light, so all contenders run at once.

use std::thread;

use anyhow::{Result, ensure};

use crate::contender::{self, STOCK};
use crate::options::Options;
use crate::run::{self, Figures, PATIENCE};
use crate::table::Table;

/// The sweep, counted from 0, and the MiB resident and live.
type Sample = [f64; 3];

fn mean(values: impl Iterator<Item = f64> + Clone) -> f64 {
    values.clone().sum::<f64>() / values.count() as f64
}

/// The worst RSS as a share of the bound, the mean RSS, and its rise from the second sweep to the last.
fn summary(samples: &[Sample]) -> String {
    let worst = samples.iter().map(|[_, resident, live]| resident / (1.3 * live + 16.0)).fold(0.0, f64::max);
    let in_sweep = |sweep: f64| mean(samples.iter().filter(move |sample| sample[0] == sweep).map(|sample| sample[1]));
    // The first sweep starts from an empty cache.
    let rise = in_sweep(4.0) - in_sweep(1.0);
    format!("{worst:.2}, {:.0}, {rise:+.0}", mean(samples.iter().map(|[_, resident, _]| *resident)))
}

pub fn run(options: &Options) -> Result<()> {
    let seconds = options.seconds.map_or(600, |length| length.as_secs() as u32);
    ensure!(seconds >= 10, "the soak needs 10 s or more");
    let Some((contenders, kinds)) = &run::prepare("soak", STOCK, options)? else { return Ok(()) };
    eprintln!("running for {seconds} s");
    let run = |contender, kind| Figures::within(seconds + PATIENCE, contender, &["soak", kind, &seconds.to_string()]);
    let mut outcome = Ok(());
    let mut table = Table::new("The cache evicts", contender::names(contenders));
    thread::scope(|scope| {
        let start = |kind| contenders.iter().map(|contender| scope.spawn(move || run(contender, kind))).collect();
        let runs: Vec<Vec<_>> = kinds.iter().map(|kind| start(&kind.name)).collect();
        for (kind, runs) in kinds.iter().zip(runs) {
            let cells = runs.into_iter().map(|run| match run.join().unwrap().and_then(|figures| figures.samples()) {
                Ok(samples) => summary(&samples),
                Err(error) => {
                    outcome = Err(error);
                    "failed".into()
                }
            });
            table.row(&kind.description, cells);
        }
    });
    table.print(&format!("Worst RSS over 1.3 × live + 16 MiB, mean RSS in MiB, and its rise, in {seconds} s"));
    outcome
}

#[cfg(test)]
mod tests {
    #[test]
    fn growth_shows_as_a_rise_and_against_the_bound() {
        let samples = [0.0, 1.0, 2.0, 3.0, 4.0].map(|sweep| [sweep, 100.0 + 15.0 * sweep, 100.0]);
        assert_eq!(super::summary(&samples), "1.10, 130, +45");
    }
}
