//! The statistics as plain data, and the ways to show them. `api::stats` fills them in.

mod display;
mod headroom;
#[cfg(feature = "profile")]
pub(crate) mod labels;
#[cfg(feature = "metrics")]
mod publish;

pub use headroom::Headroom;

/// Where the heap's memory is.
///
/// An arena is one thread's part of the heap. Arenas are counted one after another, so while other threads work
/// the figures are of slightly different moments. What each says of its exactness holds when they rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Stats {
    /// Blocks that the program holds, each at its usable size: the request, rounded up. It is out by
    /// what the freed blocks that threads keep differ from the sizes of their classes.
    pub live_bytes: usize,
    /// Pages that were handed out and not given back since; a limit applies to this. The kernel's
    /// count is lower by the pages that the program never touched, and higher by avalloc's table of its pages.
    pub resident_bytes: usize,
    /// The most that `resident_bytes` has been.
    pub peak_resident_bytes: usize,
    /// Address space for blocks and arenas, resident or not. Exact.
    pub mapped_bytes: usize,
    /// Freed blocks that threads keep for their next requests, each at the size of its class.
    pub cached_bytes: usize,
    /// Free memory that waits for the purge delay, counted in 64 KiB units. Free pages between
    /// live blocks are purged too, but not counted.
    pub purgeable_bytes: usize,
    /// About what a pass of [`defrag`](crate::defrag) could win at the most: the resident holes between
    /// blocks. Some may be whole pages, which go back anyway.
    pub fragmented_bytes: usize,
    /// One for each thread at the most that there have been at once, and one that they share. Exact.
    pub arenas: usize,
    /// Blocks that have gone back to another thread's arena. One that the freeing thread keeps or
    /// reuses does not count, nor one above 4 MiB, which has no arena.
    pub remote_frees: u64,
    /// System calls that gave pages back. Exact.
    pub purges: u64,
    /// What those calls took off `resident_bytes`. Exact.
    pub purged_bytes: u64,
}

/// [`Stats`], and the same heap by size and by arena.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct DetailedStats {
    /// The whole heap. Its `live_bytes` is the sum of the classes', the large and the huge.
    pub total: Stats,
    /// Every class of small blocks, smallest first.
    pub classes: Vec<ClassStats>,
    /// Live blocks that are too large for a size class, up to 4 MiB.
    pub large_live_bytes: usize,
    /// Live blocks above 4 MiB, or aligned to 64 KiB or more. They belong to no arena.
    pub huge_live_bytes: usize,
    /// Every arena, oldest first. The first is shared by the threads that have none of their own.
    pub arenas: Vec<ArenaStats>,
}

/// The small blocks of one size, in all arenas.
///
/// A thread's first few blocks of a class are rounded up to a multiple of 16 bytes, and count in that class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ClassStats {
    /// The usable bytes in each block.
    pub block_size: usize,
    /// Blocks that the program holds.
    pub live_blocks: usize,
    /// Freed blocks that threads keep for their next requests.
    pub cached_blocks: usize,
    /// The slabs, which are 64 KiB pieces cut into blocks of this size, resident or not. A block in another
    /// size's slab counts at its own size. Far more than the live blocks need is fragmentation.
    pub slab_bytes: usize,
}

/// One arena, which serves one thread at a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ArenaStats {
    /// Counts from zero, the shared arena, in the order of creation.
    pub id: usize,
    /// False for the shared arena, and for one that waits for a new thread.
    pub has_thread: bool,
    /// The memory that it holds, resident or not.
    pub held_bytes: usize,
    /// Its blocks that are live, or that any thread has cached.
    pub used_bytes: usize,
    /// Freed blocks that its thread keeps, from any arena.
    pub cached_bytes: usize,
    /// Blocks that other threads have sent back to it.
    pub remote_frees: u64,
}
