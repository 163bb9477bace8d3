//! Builds one binary for each allocator, runs them in turn, and prints Markdown tables.

mod build;
mod chart;
mod contender;
mod modes;
mod options;
mod race;
mod run;
mod table;

use clap::Parser;

use modes::Mode;
use options::Options;

/// Runs avalloc beside other allocators, and prints Markdown tables.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    mode: Mode,
    #[command(flatten)]
    options: Options,
}

fn main() -> std::process::ExitCode {
    let Arguments { mode, options } = Arguments::parse();
    match mode.run(&options) {
        Ok(()) => std::process::ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            std::process::ExitCode::FAILURE
        }
    }
}
