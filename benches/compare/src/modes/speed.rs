//! Time and peak memory of each kind of program.

use std::path::PathBuf;

use anyhow::Result;

use crate::contender::TIMED;
use crate::options::Options;
use crate::race::{Row, Runs};
use crate::{chart, report, run};

#[derive(clap::Args)]
pub struct Arguments {
    /// Also draw the times into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("speed", TIMED, options)? else { return Ok(()) };
    let mut rows = Vec::new();
    for kind in kinds {
        let command = |contender: &_| run::unlimited(contender, &["speed", &kind.name]);
        rows.push(Row::new(kind, &Runs::in_turns(&kind.name, contenders, options, command)?, contenders)?);
    }
    report::print_all(contenders, &rows, options);
    match &arguments.chart {
        Some(path) => chart::speed(contenders, &rows).save(path),
        None => Ok(()),
    }
}
