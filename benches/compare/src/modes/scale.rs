//! The cost of each thread and block, at the usual number of them and at ten times that.

use anyhow::Result;

use crate::contender::{self, SUBJECT};
use crate::options::Options;
use crate::race::Runs;
use crate::run::{self, Figures};
use crate::table::{Table, number};

fn cell(nanos: f64, bytes: f64) -> String {
    let (time, time_unit) = if nanos < 1e4 { (nanos, "ns") } else { (nanos / 1e3, "µs") };
    let (size, size_unit) = if bytes < 1e4 { (bytes, "B") } else { (bytes / 1024.0, "KiB") };
    format!("{} {time_unit}, {} {size_unit}", number(time), number(size))
}

pub fn run(options: &Options) -> Result<()> {
    let defaults = ["glibc", "jemalloc", SUBJECT];
    let Some((contenders, kinds)) = &run::prepare("scale", &defaults, options)? else { return Ok(()) };
    let mut table = Table::new("Kind", ["number"].into_iter().chain(contender::names(contenders)));
    for kind in kinds {
        let usual: usize = kind.note.parse()?;
        let mut label = Some(kind.label());
        for count in [usual, 10 * usual].map(|count| count.to_string()) {
            let run = |contender: &_| Figures::of(contender, &["scale", &kind.name, &count]);
            let runs = Runs::one_by_one(&format!("{} {count}", kind.name), contenders, options.timed_rounds(), run)?;
            let costs = runs.medians("nanos")?.into_iter().zip(runs.medians("bytes")?);
            let cells = costs.map(|(nanos, bytes)| cell(nanos, bytes));
            table.row(&label.take().unwrap_or_default(), [count].into_iter().chain(cells));
        }
    }
    table.print(&format!("Time and peak RSS for each thread or block; median of {}", options.timed_rounds()));
    Ok(())
}
