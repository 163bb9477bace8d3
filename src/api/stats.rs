//! Counts the heap from the counts that the slow paths keep anyway.

use crate::arena::census::{self, Census, ClassCensus};
use crate::region::{huge, ledger};
use crate::stats::{ArenaStats, ClassStats, DetailedStats, Stats};
use crate::thread;

/// Says where the heap's memory is.
///
/// Any thread may call it, though not from a signal handler. It allocates nothing, and holds each
/// arena's lock for a moment.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
///
/// fn main() {
///     let stats = avalloc::stats();
///     println!("{} bytes live\n{stats}", stats.live_bytes);
/// }
/// ```
pub fn stats() -> Stats {
    count(|_| {}, |_, _| {}).0
}

/// As [`stats`], with each size class and each arena. It allocates the two lists.
pub fn detailed_stats() -> DetailedStats {
    // Ahead of the count, which their growth would disturb.
    let mut arenas = Vec::with_capacity(thread::arenas().count() + 1);
    let mut classes = Vec::with_capacity(census::class_sizes().count());
    classes.extend(census::class_sizes().map(|block_size| ClassStats { block_size, ..ClassStats::default() }));
    let (mut large_out, mut large_cached) = (0_usize, 0);
    let add_class = |class: ClassCensus| {
        let sum = &mut classes[class.index];
        sum.live_blocks += class.used;
        sum.cached_blocks += class.cached;
        sum.slab_bytes += class.held_bytes;
    };
    let (total, huge_live_bytes) = count(add_class, |census, arena| {
        arenas.push(arena);
        large_out += census.large.used;
        large_cached += census.large.cached;
    });
    for class in &mut classes {
        class.live_blocks = class.live_blocks.saturating_sub(class.cached_blocks);
    }
    let large_live_bytes = large_out.saturating_sub(large_cached);
    DetailedStats { total, classes, large_live_bytes, huge_live_bytes, arenas }
}

/// Returns the totals, and the bytes in huge blocks. `visit_class` runs under a lock, and must not allocate.
fn count(mut visit_class: impl FnMut(ClassCensus), mut visit: impl FnMut(&Census, ArenaStats)) -> (Stats, usize) {
    let mut stats = Stats::default();
    let mut used = 0;
    thread::arenas().for_each(crate::arena::Arena::send_outbox);
    for census in thread::arenas().map(|arena| arena.census(&mut visit_class)) {
        let arena = ArenaStats {
            id: census.number,
            has_thread: census.owned,
            held_bytes: census.held_bytes,
            used_bytes: census.small.used + census.large.used,
            cached_bytes: census.small.cached + census.large.cached,
            remote_frees: census.remote_frees,
        };
        used += arena.used_bytes;
        stats.cached_bytes += arena.cached_bytes;
        stats.purgeable_bytes += census.spare_bytes;
        stats.fragmented_bytes += census.room_bytes;
        stats.remote_frees += arena.remote_frees;
        stats.arenas += 1;
        visit(&census, arena);
    }
    let huge = huge::usable_bytes();
    // A block that moves between two arenas' counts can be seen in a cache and not out of its slab.
    stats.live_bytes = used.saturating_sub(stats.cached_bytes) + huge;
    ledger::refund_prepaid();
    stats.resident_bytes = ledger::resident();
    stats.peak_resident_bytes = ledger::peak_resident().max(stats.resident_bytes);
    stats.mapped_bytes = ledger::mapped();
    // A free span may have pages that were never resident.
    stats.purgeable_bytes =
        (stats.purgeable_bytes + ledger::dirty_bytes()).min(stats.resident_bytes.saturating_sub(stats.live_bytes));
    let unexplained =
        stats.resident_bytes.saturating_sub(stats.live_bytes + stats.cached_bytes + stats.purgeable_bytes);
    stats.fragmented_bytes = stats.fragmented_bytes.min(unexplained);
    stats.purges = ledger::purges() as u64;
    stats.purged_bytes = ledger::purged_bytes() as u64;
    (stats, huge)
}
