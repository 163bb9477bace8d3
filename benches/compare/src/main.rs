//! Builds one binary for each allocator, runs them in turn, and prints Markdown tables.

mod build;
mod cgroup;
mod chart;
mod contender;
mod cores;
mod modes;
mod options;
mod process;
mod race;
mod ratio;
mod release;
mod report;
mod run;
mod table;
mod turns;

use clap::Parser;

use modes::Mode;
use options::Options;

const MORE_HELP: &str = "\
Allocators:
  glibc, jemalloc, mimalloc, snmalloc, rusty_alloc, rallocator, avalloc
                         At their default settings; most modes run these
  released               avalloc's last release, which is built from git's history
  control                The same binary again: how far the two are apart shows the noise
  jemalloc-tuned         With its background thread and a decay of 1 s
  mimalloc-tuned         Purging at once
  tcmalloc               In the preload mode alone
  avalloc-reclaimer-off  With AVALLOC_RECLAIMER=off
  avalloc-hardened       With the feature `hardened`
  avalloc-budget-off     With the feature `budget`, and no budget
  avalloc-budget-on      With every thread under one budget of 256 MiB
  avalloc-profile-off    With the feature `profile`, not switched on
  avalloc-guard-on       With the feature `profile` and AVALLOC_GUARD=on
  avalloc-profile-on     With the feature `profile` and AVALLOC_PROFILE set
  avalloc-labels-on      The same, with AVALLOC_PROFILE_STACKS=off

Examples, from benches/compare:
  cargo run --release -- speed --chart ../../docs/speed.svg
  cargo run --release -- rss --chart ../../docs/rss.svg
  cargo run --release -- speed -a mimalloc,avalloc -k json,trees -r 9
  cargo run --release -- speed -k aged --build avalloc    # the others as they were last built
  cargo run --release -- preload --build-only             # and later, with --no-build
  cp target/contenders/avalloc before    # then change avalloc, and:
  cargo run --release -- speed -a avalloc --extra before=before

Building the peers takes a C and a C++ compiler, make and cmake, and rallocator Rust 1.95.
Tables go to stdout, and progress to stderr.";

/// Runs avalloc beside other allocators, and prints Markdown tables.
#[derive(Parser)]
#[command(after_help = MORE_HELP, subcommand_value_name = "MODE", subcommand_help_heading = "Modes")]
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
