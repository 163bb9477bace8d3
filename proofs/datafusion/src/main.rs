//! DataFusion under a memory limit. One query runs away in memory that DataFusion's own pool does not count.
//!
//! This runs itself three times. With a budget for each query, only the runaway fails. Without, the process dies.

mod carry;
mod queries;

use std::env;
use std::process::Command;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const MIB: usize = 1 << 20;
const HEAP_LIMIT: &str = "512M";

/// Each run's name, and the limit of each query's budget in it.
const RUNS: [(&str, Option<usize>); 3] = [
    ("budgets of 128 MiB", Some(128 * MIB)),
    ("budgets with no limit of their own", Some(usize::MAX)),
    ("no budgets", None),
];

fn main() -> Result<()> {
    if let Some(name) = env::args().nth(1) {
        let (_, query_limit) = RUNS.into_iter().find(|run| run.0 == name).ok_or("this takes no arguments")?;
        return tokio::runtime::Runtime::new()?.block_on(queries::run(query_limit));
    }
    for (name, query_limit) in RUNS {
        println!("AVALLOC_LIMIT={HEAP_LIMIT}, {name}:");
        let mut command = Command::new(env::current_exe()?);
        let output = command.arg(name).env("AVALLOC_LIMIT", HEAP_LIMIT).env("RUST_BACKTRACE", "0").output()?;
        let errors = String::from_utf8_lossy(&output.stderr);
        print!("{}", String::from_utf8_lossy(&output.stdout));
        errors.lines().take(1).for_each(|line| println!("  {line}"));
        println!("  {}", output.status);
        let has_died = !output.status.success() && errors.contains("memory allocation of");
        if !query_limit.map_or(has_died, |_| output.status.success()) {
            return Err(format!("the run with {name} did not end as it should\n{errors}").into());
        }
    }
    println!("passed");
    Ok(())
}
