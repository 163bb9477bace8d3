//! avalloc's own counts of locks, atomic operations and system calls, and a model of many cores that rests on them.

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::options::Options;
use crate::run::{self, Figures, Kind};
use crate::table::{Table, number};

const THREADS: [&str; 3] = ["2", "128", "512"];
/// The machine that the load is a model of, and what it is taken to need to move a cache line to another core, and
/// for a call that holds the mmap lock.
const CORES: f64 = 128.0;
const LINE_NANOS: f64 = 50.0;
const MMAP_NANOS: f64 = 2000.0;

/// The counts of a run whose names start with a prefix.
struct Counts<'a>(&'a Figures, &'static str);

impl Counts<'_> {
    fn get(&self, name: &str) -> Result<f64> {
        self.0.get(&format!("{}{name}", self.1))
    }

    /// As if all that only one thread can do at a time were behind one lock: how much of the time that would be held.
    fn load(&self) -> Result<f64> {
        let lines_and_calls = LINE_NANOS * self.get("shared_rmws")? + MMAP_NANOS * self.get("mmap_writes")?;
        Ok(CORES * (self.get("shared_hold_nanos")? + lines_and_calls) / self.get("cpu_nanos")?)
    }

    /// The cells under `COUNTED`, for one of `things`.
    fn cells(&self, things: f64) -> Result<[f64; 4]> {
        let (locks, held) = (self.get("shared_locks")?, self.get("shared_hold_nanos")?);
        Ok([
            locks / things,
            held / locks.max(1.0),
            self.get("shared_rmws")? / things,
            self.get("mmap_writes")? / things,
        ])
    }
}

const COUNTED: [&str; 4] = ["shared locks", "mean hold (ns)", "shared lines", "mmap lock"];

fn print_tables(contender: &Contender, kinds: &[Kind]) -> Result<()> {
    let loads = ["load at 128 cores", "in steady work"];
    let mut work = Table::new("Kind", ["threads", "starts"].into_iter().chain(COUNTED).chain(loads));
    let mut atomics =
        Table::new("Kind", THREADS.map(|count| format!("{count} threads")).into_iter().chain(["512 / 2".into()]));
    let mut starts = Table::new("Kind", ["threads"].into_iter().chain(COUNTED));
    for kind in kinds {
        eprintln!("running {}", kind.name);
        let (mut label, mut for_a_block) = (Some(kind.label()), Vec::new());
        for threads in THREADS {
            let figures = Figures::of(contender, &["contention", &kind.name, threads])?;
            let (whole, steady) = (Counts(&figures, ""), Counts(&figures, "steady-"));
            let (table, cells) = if kind.note == "for each start" {
                (&mut starts, whole.cells(whole.get("starts")?)?.to_vec())
            } else {
                for_a_block.push(steady.get("atomic_rmws")? / steady.get("allocations")?);
                let millions = whole.get("allocations")? / 1e6;
                let (starts, loads) = ([whole.get("starts")? / millions], [whole.load()?, steady.load()?]);
                (&mut work, [&starts[..], &whole.cells(millions)?, &loads].concat())
            };
            table.row(
                &label.take().unwrap_or_default(),
                [threads.into()].into_iter().chain(cells.into_iter().map(number)),
            );
        }
        if let [fewest, .., most] = for_a_block[..] {
            let ratio = if fewest > 0.0 { number(most / fewest) } else { String::new() };
            atomics.row(&format!("`{}`", kind.name), for_a_block.iter().map(|each| number(each * 1e3)).chain([ratio]));
        }
    }
    work.print(&format!("{}: counts for a million allocations, threads' starts and exits included", contender.name));
    atomics.print("Atomic operations for a thousand blocks, in steady work");
    starts.print("Counts for a thread's start and exit");
    Ok(())
}

pub fn run(options: &Options) -> Result<()> {
    ensure!(options.allocators.is_empty(), "only avalloc has counters, so this mode takes no --allocators");
    let Some((contenders, kinds)) = &run::prepare("contention", &["avalloc-counters"], options)? else { return Ok(()) };
    contenders.iter().try_for_each(|contender| print_tables(contender, kinds))?;
    println!("The load is a model: {CORES} times the share of processor time that only one thread can use at once.");
    println!(
        "That is each hold of a shared lock, {LINE_NANOS} ns for a shared line and {MMAP_NANOS} for the mmap lock."
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locks_lines_and_calls_all_add_to_the_load() {
        let figures = Figures("shared_hold_nanos 1000\nshared_rmws 40\nmmap_writes 2\ncpu_nanos 1280000".into());
        assert_eq!(Counts(&figures, "").load().unwrap(), 0.7);
    }
}
