//! One module for each thing that is measured.

mod cliffs;
mod contention;
mod idle;
mod instructions;
mod jobs;
mod latency;
mod memory;
mod preload;
mod rss;
mod scale;
mod soak;
mod speed;

use anyhow::Result;

use crate::options::Options;

#[derive(clap::Subcommand)]
pub enum Mode {
    /// Time and peak memory of each kind of program
    Speed(speed::Arguments),
    /// A job that comes every 2 or 10 s: its time from the fourth round, and the memory left 30 s after the last
    Jobs,
    /// Resident memory after bursts and in use, and the cgroup's charge
    Memory,
    /// Resident memory and the cgroup's charge over time, through a burst and a rest
    Rss(rss::Arguments),
    /// Instructions for one small alloc and free, with and without LTO; needs valgrind
    Instructions(instructions::Arguments),
    /// Median, p99.9 and worst time of single calls
    Latency,
    /// Unmodified programs under LD_PRELOAD; needs python3, git, sort, cc and c++
    ///
    /// mimalloc and snmalloc are built from their crates. jemalloc and tcmalloc are the system's, where installed.
    Preload,
    /// Resident memory of a cache whose value sizes drift; all allocators run at once
    ///
    /// Sizes sweep up and down five times, so in a run of fewer --seconds they drift faster.
    Soak,
    /// The cost of each thread and block at ten times the usual number; needs 5 GiB
    ///
    /// Runs glibc, jemalloc and avalloc unless told otherwise: mimalloc takes over 10 GiB for 10,000 threads.
    Scale,
    /// A hand-off, growth, a thread's start, `trim` and `fork`, beside 10 and 10,000 sleeping threads; needs 4 GiB
    ///
    /// Runs glibc, released and avalloc unless told otherwise.
    Idle,
    /// Programs made from seeds: in how many each allocator is far behind two others
    Cliffs(cliffs::Arguments),
    /// avalloc's shared locks, cache lines and system calls at 2, 128 and 512 threads, and a model of 128 cores
    Contention,
}

impl Mode {
    pub fn run(&self, options: &Options) -> Result<()> {
        match self {
            Self::Speed(arguments) => speed::run(arguments, options),
            Self::Jobs => jobs::run(options),
            Self::Memory => memory::run(options),
            Self::Rss(arguments) => rss::run(arguments, options),
            Self::Instructions(arguments) => instructions::run(arguments, options),
            Self::Latency => latency::run(options),
            Self::Preload => preload::run(options),
            Self::Soak => soak::run(options),
            Self::Scale => scale::run(options),
            Self::Idle => idle::run(options),
            Self::Cliffs(arguments) => cliffs::run(arguments, options),
            Self::Contention => contention::run(options),
        }
    }
}
