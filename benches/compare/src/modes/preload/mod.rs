//! Unmodified programs, with each allocator preloaded.

mod inputs;
mod libraries;
mod peers;
mod programs;

use std::process::Command;
use std::time::Instant;

use anyhow::Result;

use crate::contender::{self, Contender};
use crate::options::Options;
use crate::race::{Row, Runs};
use crate::run::{self, Figures, Kind};
use crate::table::Table;
use crate::{build, report};
use programs::{PROGRAMS, START};

/// A start takes under a millisecond, so each round has this many.
const STARTS_IN_A_ROUND: usize = 40;

pub fn run(options: &Options) -> Result<()> {
    let names = PROGRAMS.iter().map(|program| program.name).chain([START]);
    let kinds = options.filter(names.collect(), |name| name)?;
    let (contenders, folder) = (&libraries::select(options)?, &build::folder("preload")?);
    let programs: Vec<_> = PROGRAMS.iter().filter(|program| kinds.contains(&program.name)).collect();
    let commands = programs.iter().map(|program| program.prepare(folder)).collect::<Result<Vec<_>>>()?;
    if options.build_only {
        return Ok(());
    }
    let mut rows = Vec::new();
    for (program, command) in programs.iter().zip(&commands) {
        let kind = Kind { name: program.name.into(), note: "preload".into(), description: program.description.into() };
        let runs =
            Runs::in_turns(program.name, contenders, options, |contender| libraries::preload(command, contender));
        rows.push(Row::new(&kind, &runs?, contenders)?);
    }
    if !rows.is_empty() {
        report::print_all(contenders, &rows, options);
    }
    if kinds.contains(&START) {
        print_starts(contenders, options)?;
    }
    Ok(())
}

fn print_starts(contenders: &[Contender], options: &Options) -> Result<()> {
    let program = programs::compile("start.c", &build::folder("preload")?)?;
    let starts = options.timed_rounds() * STARTS_IN_A_ROUND;
    let mut table = Table::new("Program", contender::names(contenders));
    for (label, body) in [("empty", "nothing"), ("one `malloc`", "malloc")] {
        let run = |contender: &_| {
            let (mut command, start) =
                (libraries::preload(Command::new(&program).arg(body), contender), Instant::now());
            run::to_success(run::limit(&mut command, run::PATIENCE))?;
            let seconds = start.elapsed().as_secs_f64();
            // The kernel's peak for a child starts at this program's own RSS, which is more.
            let status = run::output(command.arg("status"))?;
            Ok(Figures(format!("seconds {seconds}")).with("mib", Figures::of_kernel(&status).mib("VmRSS")?))
        };
        let runs = Runs::one_by_one(START, contenders, starts, run)?;
        let costs = runs.medians("seconds")?.into_iter().zip(runs.medians("mib")?);
        table.row(label, costs.map(|(seconds, mib)| format!("{:.2} ms, {mib:.2} MiB", seconds * 1e3)));
    }
    table.print(&format!("Time from start to exit, and RSS; median of {starts}"));
    Ok(())
}
