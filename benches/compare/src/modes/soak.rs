//! Resident memory over a long run. The load is paced and light, so all contenders run at once.

use std::thread;

use anyhow::Result;

use crate::contender::STOCK;
use crate::options::Options;
use crate::run::{self, Figures, PATIENCE};
use crate::table::Table;

#[derive(clap::Args)]
pub struct Arguments {
    /// How long to run. Sizes sweep up and down five times, so in a shorter run they drift faster
    #[arg(long, default_value = "600", value_parser = clap::value_parser!(u32).range(10..=1_000_000))]
    seconds: u32,
}

/// The sweep, counted from 0, and the MiB resident and live.
type Sample = [f64; 3];

const COLUMNS: [&str; 6] =
    ["mean live", "mean RSS", "peak RSS", "worst RSS / bound", "time over the bound", "creep, sweep 2 to 5"];

fn mean(values: impl Iterator<Item = f64> + Clone) -> f64 {
    values.clone().sum::<f64>() / values.count() as f64
}

fn summary(samples: &[Sample]) -> [String; COLUMNS.len()] {
    let resident = samples.iter().map(|[_, resident, _]| *resident);
    let shares = samples.iter().map(|[_, resident, live]| resident / (1.3 * live + 16.0));
    let in_sweep = |sweep: f64| mean(samples.iter().filter(move |sample| sample[0] == sweep).map(|sample| sample[1]));
    [
        format!("{:.0}", mean(samples.iter().map(|[_, _, live]| *live))),
        format!("{:.0}", mean(resident.clone())),
        format!("{:.0}", resident.fold(0.0, f64::max)),
        format!("{:.2}", shares.clone().fold(0.0, f64::max)),
        format!("{:.1}%", mean(shares.map(|share| if share > 1.0 { 100.0 } else { 0.0 }))),
        // The first sweep starts from an empty cache.
        format!("{:+.1}", in_sweep(4.0) - in_sweep(1.0)),
    ]
}

pub fn run(&Arguments { seconds }: &Arguments, options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("soak", STOCK, options)? else { return Ok(()) };
    eprintln!("running for {seconds} s");
    let run = |contender, kind| Figures::within(seconds + PATIENCE, contender, &["soak", kind, &seconds.to_string()]);
    let mut outcome = Ok(());
    thread::scope(|scope| {
        let start = |kind| contenders.iter().map(|contender| scope.spawn(move || run(contender, kind))).collect();
        let runs: Vec<Vec<_>> = kinds.iter().map(|kind| start(&kind.name)).collect();
        for (kind, runs) in kinds.iter().zip(runs) {
            let mut table = Table::new("Allocator", COLUMNS);
            for (contender, run) in contenders.iter().zip(runs) {
                match run.join().unwrap().and_then(|figures| figures.samples()) {
                    Ok(samples) => table.row(&contender.name, summary(&samples)),
                    Err(error) => outcome = Err(error),
                }
            }
            table.print(&format!("{}: MiB in {seconds} s. The bound is 1.3 × live + 16 MiB", kind.label()));
        }
    });
    outcome
}

#[cfg(test)]
mod tests {
    #[test]
    fn growth_shows_as_creep_and_as_time_over_the_bound() {
        let samples = [0.0, 1.0, 2.0, 3.0, 4.0].map(|sweep| [sweep, 100.0 + 15.0 * sweep, 100.0]);
        assert_eq!(super::summary(&samples), ["100", "130", "160", "1.10", "20.0%", "+45.0"]);
    }
}
