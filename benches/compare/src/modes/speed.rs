//! Time and peak memory of each kind of program.

use std::path::PathBuf;

use anyhow::Result;

use crate::chart;
use crate::contender::STOCK;
use crate::options::Options;
use crate::race::{self, Row, Runs};
use crate::run::{self, Figures};

#[derive(clap::Args)]
pub struct Arguments {
    /// Also draw the times into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("speed", STOCK, options)? else { return Ok(()) };
    let mut rows = Vec::new();
    for kind in kinds {
        let run = |contender: &_| Figures::of(contender, &["speed", &kind.name]);
        let runs = Runs::take_turns(&kind.name, contenders, options.rounds.get(), run)?;
        rows.push(Row::new(&kind.name, kind.label(), &runs, contenders)?);
    }
    let real = rows.iter().zip(kinds).filter(|(_, kind)| kind.note == "real");
    let real = real.map(|(row, _)| &row.seconds[..]);
    race::print_rows(contenders, &rows, options);
    race::print_means("Time", contenders, rows.iter().map(|row| &row.seconds[..]));
    race::print_means("Time of the programs on real crates", contenders, real);
    race::print_means("Peak RSS", contenders, rows.iter().map(|row| &row.peak[..]));
    race::print_worst(contenders, &rows);
    match &arguments.chart {
        Some(path) => chart::speed(contenders, &rows).save(path),
        None => Ok(()),
    }
}
