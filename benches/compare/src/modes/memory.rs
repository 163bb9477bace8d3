//! Resident memory after bursts and in use.

use anyhow::Result;

use crate::contender::{self, STOCK_AND_TUNED, SUBJECT};
use crate::options::Options;
use crate::run;
use crate::table::{self, Table};

pub fn run(options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("memory", STOCK_AND_TUNED, options)? else { return Ok(()) };
    let subject = contender::position(contenders, SUBJECT);
    let mut table = Table::new("Kind", contender::names(contenders).chain(["target"]));
    let mut missed = Vec::new();
    for kind in kinds {
        let runs = run::staggered(contenders, &["memory", &kind.name])?;
        let figures = runs.iter().map(|run| run.get("figure")).collect::<Result<Vec<_>>>()?;
        if subject.zip(kind.note.parse().ok()).is_some_and(|(subject, target)| figures[subject] > target) {
            missed.push(format!("`{}`", kind.name));
        }
        table.row(&kind.label(), figures.into_iter().map(table::number).chain([kind.note.clone()]));
    }
    table.print("MiB resident, in one run. The kinds from `own` to `single` are read 3 s after the last free of 1 GiB");
    if !missed.is_empty() {
        println!("avalloc misses its target in {}.", missed.join(", "));
    }
    Ok(())
}
