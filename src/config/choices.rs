//! The settings that are a choice among a few.

/// Whether a background thread gives memory back while the program's own threads sleep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reclaimer {
    /// Start it once the process has several threads, and a heap of some MiB.
    #[default]
    Auto,
    /// Start it in a process with one thread too.
    On,
    /// Do without it: allocations, frees and `trim()` do its work. Budgets then start no thread either.
    Off,
}

/// Where new address space comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Source {
    /// Anonymous mappings.
    Mmap,
    /// The program break, and anonymous mappings when it cannot move.
    Sbrk,
}
