//! The programs that every allocator runs. This crate knows no allocator, so it is compiled once.
//!
//! A binary takes `MODE` to list that mode's kinds, or `MODE KIND [NUMBER]` to run one. It prints
//! its figures as lines of `name value`.

mod block;
mod cliffs;
mod contention;
pub mod generator;
mod idle;
mod jobs;
mod latency;
mod memory;
mod process;
mod scale;
mod soak;
mod speed;
mod tables;
mod text;
mod threads;
mod timeline;

use std::fmt::Display;
use std::process::ExitCode;

pub use contention::count_with;
pub use idle::trim_with;
pub use threads::begin_threads_with;

/// One workload: a row of a table.
struct Kind {
    name: &'static str,
    /// What the mode needs to know of it, such as its target.
    note: &'static str,
    description: &'static str,
    run: fn(),
}

impl Kind {
    const fn new(name: &'static str, note: &'static str, text: &'static str, run: fn()) -> Self {
        Self { name, note, description: text, run }
    }
}

const MODES: &[(&str, &[Kind])] = &[
    ("speed", speed::KINDS),
    ("jobs", jobs::KINDS),
    ("memory", memory::KINDS),
    ("rss", timeline::KINDS),
    ("latency", latency::KINDS),
    ("soak", soak::KINDS),
    ("scale", scale::KINDS),
    ("idle", idle::KINDS),
    ("cliffs", cliffs::KINDS),
    ("contention", contention::KINDS),
];

fn report(name: &str, value: impl Display) {
    println!("{name} {value}");
}

/// Tells the driver that the hard work is over, so that it may start the next run beside this one.
fn report_resting() {
    println!("resting");
}

/// Tells the driver that the figures are complete, in a kind that goes on living.
fn report_done() {
    println!("done");
}

/// The `NUMBER` on the command line.
fn number() -> usize {
    std::env::args().nth(3).and_then(|text| text.parse().ok()).expect("this kind takes a NUMBER")
}

/// Does what the command line asks.
pub fn main() -> ExitCode {
    let mut arguments = std::env::args().skip(1);
    let (mode, name) = (arguments.next().unwrap_or_default(), arguments.next());
    let Some((_, kinds)) = MODES.iter().find(|(known, _)| *known == mode) else {
        eprintln!("unknown mode `{mode}`; expected MODE [KIND [NUMBER]]");
        return ExitCode::FAILURE;
    };
    let Some(name) = name else {
        for kind in *kinds {
            println!("{}\t{}\t{}", kind.name, kind.note, kind.description);
        }
        return ExitCode::SUCCESS;
    };
    let Some(kind) = kinds.iter().find(|kind| kind.name == name) else {
        eprintln!("mode `{mode}` has no kind `{name}`");
        return ExitCode::FAILURE;
    };
    // Their buffers are allocated now, so that a report does not wake an allocator that is meant to be idle.
    let _ = (std::io::stdin(), std::io::stdout());
    // A thread that panics would leave the others waiting at a barrier.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::abort();
    }));
    (kind.run)();
    ExitCode::SUCCESS
}
