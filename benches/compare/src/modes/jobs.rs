//! A job that comes again and again: its time once it is a habit, and the memory that is left when it stops.
//!
//! It sleeps between rounds, and what the allocator does meanwhile is the point, so nothing is stopped here.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::contender::{self, Contender, STOCK};
use crate::options::Options;
use crate::process::{self, Mappings, Process};
use crate::race::{Row, Runs};
use crate::report;
use crate::run::{self, Kind};
use crate::table::{Table, number};

/// The rounds in which an allocator may learn that the job comes back.
const UNTIMED: usize = 3;
const REST: Duration = Duration::from_secs(30);

/// All contenders live at once, and each has its own part of the interval. Also returns their processes.
fn race(kind: &Kind, contenders: &[Contender], options: &Options) -> Result<(Row, Vec<Process>)> {
    eprintln!("running {}", kind.name);
    let (interval, rounds) = (Duration::from_secs(kind.note.parse()?), UNTIMED + options.timed_rounds());
    let patience = run::PATIENCE + (interval * rounds as u32).as_secs() as u32;
    let start = |contender| Process::start(run::command(patience, contender, &["jobs", &kind.name]));
    let mut processes = contenders.iter().map(start).collect::<Result<Vec<_>>>()?;
    let mut runs: Vec<_> = contenders.iter().map(|_| Vec::new()).collect();
    let mut due = Instant::now();
    for round in 0..rounds {
        for (process, runs) in processes.iter_mut().zip(&mut runs) {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            due += interval / contenders.len() as u32;
            process.prompt()?;
            let (figures, huge) = process::watch_huge_pages(process.id(), || process.read(|_| ()));
            let figures = figures?.with("huge", huge);
            runs.extend((round >= UNTIMED).then_some(figures));
        }
    }
    Ok((Row::new(kind, &Runs::from(runs), contenders)?, processes))
}

fn held_mib(process: &Process) -> Result<f64> {
    let sums = Mappings::of(process.id())?;
    Ok(sums.mib("Rss")? - sums.mib("LazyFree")?)
}

pub fn run(options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("jobs", STOCK, options)? else { return Ok(()) };
    let (mut rows, mut rests) = (Vec::new(), Vec::new());
    for kind in kinds {
        let (row, processes) = race(kind, contenders, options)?;
        rows.push(row);
        // The next kind runs meanwhile.
        rests.push(thread::spawn(move || {
            thread::sleep(REST);
            processes.iter().map(held_mib).collect::<Result<Vec<_>>>()
        }));
    }
    let method = format!("{} rounds after the third", options.timed_rounds());
    report::print_times(contenders, &rows, &method);
    if options.pages {
        report::print_pages(contenders, &rows);
    }
    let mut held = Table::new("Kind", contender::names(contenders));
    for (row, rest) in rows.iter().zip(rests) {
        held.row(&format!("`{}`", row.name), rest.join().unwrap()?.into_iter().map(number));
    }
    held.print(&format!("MiB resident {} s after the last round, less `LazyFree`", REST.as_secs()));
    Ok(())
}
