//! Generated programs, held to the promises of docs/memory.md by counts and sizes. To try other seeds:
//!
//! ```sh
//! SEEDS=1-100 cargo test --test programs -- --ignored --nocapture
//! ```
//!
//! A program that fails is shrunk, unless `SHRINK=no`.
#![cfg(all(native, target_os = "linux"))]

mod bounds;
#[path = "../../benches/compare/workloads/src/generator/mod.rs"]
mod generator;
mod pages;
mod promises;
mod shrink;
#[path = "../support/mod.rs"]
mod support;

use std::process::ExitStatus;
use std::{env, panic, process};

use generator::play::play;
use generator::program::{Make, Program};
use promises::Judge;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;

/// Quick ones, which together have every feature of the generator.
const SEEDS: &[u64] = &[1, 4, 7, 9, 13, 16, 17, 22, 24, 26, 28, 32, 42, 61];

/// Runs it in a new process, whose status tells the promises apart.
fn run(program: &Program, says_why: bool) -> ExitStatus {
    support::forked(|| {
        panic::set_hook(Box::new(move |panic| {
            if says_why {
                eprintln!("{panic}");
            }
            process::abort();
        }));
        play(program, &Judge::new(program, says_why));
    })
}

fn keeps_the_promises(seed: u64) -> bool {
    let program = Program::from_seed(seed);
    let status = run(&program, true);
    if !status.success() {
        eprintln!("seed {seed} fails ({status}):\n{program}");
        if env::var_os("SHRINK").is_none_or(|value| value != "no") {
            let small = shrink::shrink(program, |candidate| run(candidate, false) == status);
            run(&small, true);
            eprintln!("seed {seed} shrinks to:\n{small}");
        }
    }
    status.success()
}

fn assert_all_keep_the_promises(seeds: impl Iterator<Item = u64>) {
    let failed: Vec<_> = seeds.filter(|&seed| !keeps_the_promises(seed)).collect();
    assert!(failed.is_empty(), "seeds {failed:?} fail");
}

#[test]
fn generated_programs_keep_the_promises() {
    if env::var_os("TEST_EMULATOR").is_some() {
        return support::skip("the kernel counts the emulator's memory too");
    }
    support::isolated(|| assert_all_keep_the_promises(SEEDS.iter().copied()));
}

#[test]
#[ignore = "runs the seeds that SEEDS names"]
fn other_seeds_keep_the_promises() {
    let seeds = env::var("SEEDS").unwrap_or("1-100".into());
    let parse = |text: &str| text.parse::<u64>().expect("SEEDS is a seed, or a range such as 1-100");
    let (first, last) =
        seeds.split_once('-').map_or_else(|| (parse(&seeds), parse(&seeds)), |(a, b)| (parse(a), parse(b)));
    assert!(first <= last, "the range in SEEDS must rise");
    assert_all_keep_the_promises(first..=last);
}

#[test]
fn the_chosen_seeds_have_every_feature() {
    let programs: Vec<_> = SEEDS.iter().map(|&seed| Program::from_seed(seed)).collect();
    let phases = || programs.iter().flat_map(|program| &program.phases);
    let groups = || phases().flat_map(|phase| &phase.groups);
    assert!(
        programs.iter().any(|program| program.threads == 1) && programs.iter().any(|program| program.threads > 100)
    );
    assert!(phases().any(|phase| phase.forks) && phases().any(|phase| phase.rests));
    assert!(phases().any(|phase| phase.room.is_some_and(|percent| percent < 100)));
    assert!(phases().any(|phase| phase.concurrent && phase.groups.iter().any(|group| group.sharers > 1)));
    assert!(groups().any(|group| group.reads) && groups().any(|group| group.survivor_in.is_some()));
    for make in [Make::Plain, Make::Zeroed, Make::Aligned, Make::Doubled, Make::Reserved, Make::Shrunk] {
        assert!(groups().any(|group| group.make == make), "no group is {make:?}");
    }
}
