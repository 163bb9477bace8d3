//! How long single calls take.

use anyhow::Result;

use crate::contender::{self, STOCK};
use crate::options::Options;
use crate::race::Runs;
use crate::run::{self, Figures};
use crate::table::{Table, number};

/// A row's label, its figure, and the unit that the figure is divided by.
const ROWS: [(&str, &str, f64); 6] = [
    ("alloc, median (ns)", "alloc-median", 1.0),
    ("alloc, p99.9 (ns)", "alloc-p99.9", 1.0),
    ("alloc, worst (µs)", "alloc-worst", 1e3),
    ("free, median (ns)", "free-median", 1.0),
    ("free, p99.9 (ns)", "free-p99.9", 1.0),
    ("free, worst (µs)", "free-worst", 1e3),
];

pub fn run(options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("latency", STOCK, options)? else { return Ok(()) };
    let mut table = Table::new("Call", contender::names(contenders));
    for kind in kinds {
        let run = |contender: &_| Figures::of(contender, &["latency", &kind.name]);
        let runs = Runs::one_by_one(&kind.name, contenders, options.timed_rounds(), run)?;
        for (label, name, unit) in ROWS {
            let cells = runs.medians(name)?.into_iter().map(|figure| number(figure / unit));
            table.row(&format!("{}{label}", kind.note), cells);
        }
    }
    table.print(&format!("Single calls on a shared cache; median of {}", options.timed_rounds()));
    println!("Each time includes a reading of the clock, and the worst includes any wait for a core.");
    Ok(())
}
