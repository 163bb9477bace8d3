//! Resident memory over time, through a burst and a rest.

use std::path::PathBuf;

use anyhow::Result;

use crate::chart;
use crate::contender::{self, STOCK};
use crate::options::Options;
use crate::run::{self, Figures};
use crate::table::{self, Table};

#[derive(clap::Args)]
pub struct Arguments {
    /// Also draw the curves into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("rss", STOCK, options)? else { return Ok(()) };
    let runs = run::staggered(contenders, &["rss", &kinds[0].name])?;
    for (contender, run) in contenders.iter().zip(&runs) {
        let late = run.get("late")?;
        if late > 1.0 {
            eprintln!("warning: {}'s last free came {late:.1} s late; is the machine busy?", contender.name);
        }
    }
    let curves = runs.iter().map(Figures::samples).collect::<Result<Vec<_>>>()?;
    let mut table = Table::new("Time", contender::names(contenders));
    for second in 0.. {
        let reading = |curve: &Vec<[f64; 2]>| Some(curve.iter().find(|[time, _]| *time >= f64::from(second))?[1]);
        let Some(readings) = curves.iter().map(reading).collect::<Option<Vec<_>>>() else { break };
        table.row(&format!("{second} s"), readings.into_iter().map(table::number));
    }
    table.print(&format!("MiB resident as {}", kinds[0].description));
    match &arguments.chart {
        Some(path) => chart::resident(&format!("RSS as {}", kinds[0].description), contenders, &curves).save(path),
        None => Ok(()),
    }
}
