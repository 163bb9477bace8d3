//! Unmodified programs, with each allocator preloaded.

mod inputs;
mod libraries;
mod programs;

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::build;
use crate::contender::{self, Contender};
use crate::options::Options;
use crate::race::{self, Row, Runs};
use crate::run::{self, Figures};
use crate::table::Table;
use programs::{PROGRAMS, START};

/// A start takes under a millisecond, so each round has this many.
const STARTS_IN_A_ROUND: usize = 40;

pub fn run(options: &Options) -> Result<()> {
    let names = PROGRAMS.iter().map(|program| program.name).chain([START]);
    let kinds = options.filter(names.collect(), |name| name)?;
    let contenders = &libraries::select(options)?;
    if options.build_only {
        return Ok(());
    }
    let folder = &build::folder("preload")?;
    let mut rows = Vec::new();
    for program in PROGRAMS.iter().filter(|program| kinds.contains(&program.name)) {
        let command = (program.prepare)(folder)?;
        let run = |contender: &_| measure(libraries::preload(&command, contender));
        let runs = Runs::take_turns(program.name, contenders, options.rounds.get(), run)?;
        rows.push(Row::new(program.name, format!("`{}`: {}", program.name, program.description), &runs, contenders)?);
    }
    if !rows.is_empty() {
        race::print_rows(contenders, &rows, options);
        race::print_means("Time", contenders, rows.iter().map(|row| &row.seconds[..]));
        race::print_means("Peak RSS", contenders, rows.iter().map(|row| &row.peak[..]));
    }
    if kinds.contains(&START) {
        print_starts(contenders, options)?;
    }
    libraries::print_files(contenders);
    Ok(())
}

fn print_starts(contenders: &[Contender], options: &Options) -> Result<()> {
    let program = programs::compile("start", &build::folder("preload")?)?;
    let starts = options.rounds.get() * STARTS_IN_A_ROUND;
    let mut table = Table::new("Program", contender::names(contenders));
    for (label, body) in [("empty", "nothing"), ("one `malloc`", "malloc")] {
        let run = |contender: &_| {
            let seconds = measure(libraries::preload(Command::new(&program).arg(body), contender))?.get("seconds")?;
            // The kernel's peak for a child starts at this program's own RSS, which is more.
            let status = run::output(&mut libraries::preload(Command::new(&program).args([body, "status"]), contender));
            let kib = Figures(status?.replace('\t', " ")).text("VmRSS:")?.trim_end_matches("kB").trim().to_owned();
            Ok(Figures(format!("seconds {seconds}\nkib {kib}")))
        };
        let runs = Runs::take_turns(START, contenders, starts, run)?;
        let costs = runs.medians("seconds")?.into_iter().zip(runs.medians("kib")?);
        table.row(label, costs.map(|(seconds, kib)| format!("{:.2} ms, {:.2} MiB", seconds * 1e3, kib / 1024.0)));
    }
    table.print(&format!("Time from start to exit, and RSS; median of {starts}"));
    Ok(())
}

/// Runs a program for its time, the peak RSS of its largest process, and a checksum of its output.
fn measure(mut command: Command) -> Result<Figures> {
    let output = build::folder("preload")?.join("output");
    run::limit(&mut command, run::PATIENCE).stdout(File::create(&output)?);
    let start = Instant::now();
    let child = command.spawn().with_context(|| format!("cannot start {command:?}"))?.id() as libc::pid_t;
    let mut status = 0;
    // SAFETY: `rusage` is plain numbers, both pointers are to locals, and nothing else waits for this child.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::wait4(child, &mut status, 0, &mut usage), usage)
    };
    let seconds = start.elapsed().as_secs_f64();
    ensure!(waited == child, "cannot wait for {command:?}: {}", io::Error::last_os_error());
    let status = ExitStatus::from_raw(status);
    ensure!(status.success(), "{command:?} failed: {status}");
    // Line by line, to keep this program small: a child's peak starts at its parent's RSS.
    let mut hasher = DefaultHasher::new();
    for line in BufReader::new(File::open(output)?).split(b'\n') {
        hasher.write(&line?);
    }
    let (peak, checksum) = (usage.ru_maxrss as f64 / 1024.0, hasher.finish());
    Ok(Figures(format!("seconds {seconds}\npeak {peak}\nchecksum {checksum}")))
}
