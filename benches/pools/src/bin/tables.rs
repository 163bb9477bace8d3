//! Prints Markdown tables of the time for one call, and of how full a buffer is at the first failure.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use avalloc_pool_benches::heaps::{BUMPALO, Contender, GENERAL};
use avalloc_pool_benches::traces::{LIVE_BLOCKS, Order, Run, Sizes, Trace, start_steady};

const ROUNDS: usize = 9;
const TURN: Duration = Duration::from_millis(10);
const SEEDS: u64 = 5;
/// Above this many live blocks, a heap that searches a list takes too long to age, and is left out.
const MOST_FOR_A_LIST: usize = 10_000;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["time"] => print_times(&Sizes::SMALL, &LIVE_BLOCKS),
        ["time-large"] => print_times(&Sizes::LARGE, &LIVE_BLOCKS[..3]),
        ["fullness"] => print_fullness(),
        _ => {
            eprintln!("usage: tables time|time-large|fullness");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

fn print_head(labels: &[&str], contenders: &[Contender]) {
    let columns: Vec<_> = labels.iter().copied().chain(contenders.iter().map(|contender| contender.name)).collect();
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn is_too_slow(contender: &Contender, order: Order, live: usize) -> bool {
    order != Order::Stack && live > MOST_FOR_A_LIST && ["FirstFit", "linked_list_allocator"].contains(&contender.name)
}

/// Nanoseconds for one call, over one turn.
fn take_turn(run: &mut dyn Run) -> f64 {
    const BATCH: u64 = 2000;
    let (start, mut calls) = (Instant::now(), 0);
    while start.elapsed() < TURN {
        run.advance(BATCH);
        calls += BATCH;
    }
    start.elapsed().as_nanos() as f64 / calls as f64
}

fn print_times(sizes: &Sizes, live_blocks: &[usize]) {
    print_head(&["Order", "Live blocks"], &GENERAL.into_iter().chain([BUMPALO]).collect::<Vec<_>>());
    for order in Order::ALL {
        for &live in live_blocks {
            let trace = Trace::steady(order, sizes.clone(), live);
            let start =
                |contender| (!is_too_slow(&contender, order, live)).then(|| start_steady(&contender, &trace, sizes));
            let mut runs: Vec<_> = order.contenders().map(|contender| (start(contender), Vec::new())).collect();
            for _ in 0..ROUNDS {
                for (run, times) in &mut runs {
                    times.extend(run.as_mut().map(|run| take_turn(run.as_mut())));
                }
            }
            let median = |(_, mut times): (_, Vec<f64>)| {
                times.sort_by(f64::total_cmp);
                times.get(ROUNDS / 2).map_or(String::new(), |time| format!("{time:.1}"))
            };
            let mut cells: Vec<_> = runs.into_iter().map(median).collect();
            cells.resize(GENERAL.len() + 1, String::new());
            println!("| {} | {live} | {} |", order.name(), cells.join(" | "));
        }
    }
}

fn print_fullness() {
    print_head(&["Order", "Sizes", "Blocks"], &GENERAL);
    for (order, sizes) in Order::ALL.into_iter().flat_map(|order| [(order, Sizes::SMALL), (order, Sizes::LARGE)]) {
        for blocks in LIVE_BLOCKS {
            let budget = blocks * sizes.mean();
            let mut live_bytes = [0; GENERAL.len()];
            let seeds = if blocks > MOST_FOR_A_LIST { 1 } else { SEEDS };
            for seed in 0..seeds {
                let trace = Trace::rising(order, sizes.clone(), blocks + blocks / 10 + 100, seed);
                for (contender, sum) in GENERAL.iter().zip(&mut live_bytes) {
                    if !is_too_slow(contender, order, blocks) {
                        *sum += (contender.start)(&trace, budget).set_up().expect_err("the trace fits the budget");
                    }
                }
            }
            let percent = |sum| 100.0 * sum as f64 / (seeds as f64 * budget as f64);
            let cells = live_bytes.map(|sum| if sum == 0 { String::new() } else { format!("{:.1}", percent(sum)) });
            println!("| {} | {} | {blocks} | {} |", order.name(), sizes.name(), cells.join(" | "));
        }
    }
}
