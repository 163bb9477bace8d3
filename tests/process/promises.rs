//! Ordinary programs against each of the five promises in docs/memory.md.

use std::collections::{HashSet, VecDeque};
use std::hint::black_box;
use std::mem::MaybeUninit;

use avalloc::__internal::{sizeless, sweep};
use avalloc::settings;

use crate::reclaim::{SMALL, faults, rest, stop_the_clock};
use crate::support::{
    KIB, MIB, Random, forked, has_heavy_fence, isolated, page_size, peak_rss, rss, single_threaded, skip, status_field,
};
use crate::workers::{Blocks, Worker, fill};

type Buffer = Box<[MaybeUninit<u8>]>;

/// A plain block with a byte written every `stride`.
fn touched(size: usize, stride: usize) -> Buffer {
    let mut buffer = Box::new_uninit_slice(size);
    buffer.iter_mut().step_by(stride).for_each(|byte| _ = byte.write(1));
    black_box(buffer)
}

fn filled(size: usize) -> Buffer {
    touched(size, 4 * KIB)
}

#[track_caller]
fn assert_within(bytes: usize, bound: usize, what: impl std::fmt::Debug) {
    assert!(bytes <= bound, "{what:?}: {} KiB, and at most {} may be", bytes / KIB, bound / KIB);
}

mod only_what_is_written_is_resident {
    use super::*;

    /// The huge pages that a program gets on trust, and the end of the last one.
    const LOOK_AHEAD: usize = 20 * MIB;

    #[test]
    fn a_forked_worker_shares_the_tables_that_it_reads() {
        isolated(|| {
            let mut zeroed = black_box(vec![0_u8; 64 * MIB]);
            zeroed.fill(1);
            let tables = [vec![zeroed.into()], fill(32 * MIB, MIB..3 * MIB), fill(32 * MIB, SMALL)];
            let status = forked(|| {
                for _ in 0..3 {
                    let mut bytes = tables.iter().flatten().flat_map(|block| block.iter().step_by(4 * KIB));
                    assert!(bytes.all(|&byte| black_box(byte) == 1));
                    drop(fill(200 * KIB, 1500..2500));
                    rest();
                }
                let private = status_field("/proc/self/smaps_rollup", "Private_Dirty") * KIB;
                assert_within(private, 4 * MIB + 200 * page_size(), "private");
            });
            assert!(status.success());
        });
    }

    #[test]
    fn reading_zeroed_tables_costs_nothing() {
        isolated(|| {
            let (before, mut tables) = (rss(), Vec::new());
            for size in [3 * MIB, 10 * MIB, 90 * MIB].repeat(3) {
                let mut table = black_box(vec![0_u8; size]);
                table.iter_mut().step_by(MIB).for_each(|entry| *entry = 1);
                assert_eq!(black_box(&table).iter().step_by(4 * KIB).filter(|&&entry| entry == 1).count(), size / MIB);
                tables.push(table);
                rest();
            }
            assert_within(rss() - before, 2 * MIB + 400 * page_size(), "309 entries");
        });
    }

    #[test]
    fn room_that_is_reserved_by_realloc_costs_nothing() {
        isolated(|| {
            let (before, mut buffers) = (rss(), Vec::new());
            for capacity in [8 * MIB, 700 * KIB, 3 * MIB, 30 * MIB].repeat(30) {
                let mut buffer = vec![1_u8; 900];
                buffer.reserve_exact(capacity / 2);
                buffer.resize(12_000, 1);
                buffer.reserve_exact(capacity);
                buffers.push(black_box(buffer));
            }
            assert_within(rss() - before, LOOK_AHEAD + buffers.len() * (12_000 + 4 * page_size()), "reserves");
        });
    }

    fn write_sparsely_after_filling() {
        const FILLED: usize = 48 * MIB;
        const STRIDE: usize = 512 * KIB;
        let (before, mut written, mut buffers) = (rss(), 0, Vec::new());
        for size in [6 * MIB, MIB, 24 * MIB] {
            buffers.extend((0..FILLED / size).map(|_| filled(size)));
            buffers.extend((0..8 * FILLED / size).map(|_| touched(size, STRIDE)));
            buffers.push(touched(400 * MIB, STRIDE));
            written += FILLED + (8 * FILLED + 400 * MIB) / STRIDE * 2 * page_size();
            rest();
            assert_within(rss() - before, LOOK_AHEAD + written + written / 8, size);
        }
    }

    #[test]
    fn sparse_blocks_stay_sparse_after_filled_ones() {
        isolated(write_sparsely_after_filling);
    }

    /// Such a process may no longer read most of its own files in procfs.
    #[test]
    fn also_after_setuid() {
        single_threaded(|| {
            // SAFETY: neither has preconditions. The second does to any user's process what the first does to root's.
            assert!(unsafe { libc::setuid(65_534) == 0 || libc::prctl(libc::PR_SET_DUMPABLE, 0, 0, 0, 0) == 0 });
            write_sparsely_after_filling();
        });
    }

    #[test]
    fn a_huge_block_that_is_shrunk_keeps_neither_pages_nor_address_space() {
        isolated(|| {
            let (before, mut random) = (rss(), Random(1));
            let read = |index: usize| {
                if index % 40 == 0 {
                    drop(filled(6 * MIB));
                }
                let mut message = black_box(Vec::with_capacity(6 * MIB));
                message.resize(100 + random.below(40 * KIB), 1_u8);
                message.into_boxed_slice()
            };
            let messages: Blocks = (0..1000).map(read).collect();
            let live = messages.iter().map(|message| message.len()).sum::<usize>();
            assert_within(rss() - before, live * 3 / 2 + LOOK_AHEAD, "resident");
            assert_within(avalloc::stats().mapped_bytes, 256 * MIB, "mapped");
        });
    }
}

mod free_memory_has_one_allowance {
    use super::*;

    /// Runs `work`, which returns the most that it had live, and bounds the peak by that and a `share` more.
    fn peaks_within(share: usize, work: impl FnOnce() -> usize) {
        let before = peak_rss();
        let live = work();
        assert_within(peak_rss() - before, live + live / share + 8 * MIB, "the peak");
    }

    /// Each frame's results settle in the memory that its buffers have just left.
    fn draw_frames() -> usize {
        const BUFFERS: [usize; 4] = [5 * MIB, 11 * MIB, 2 * MIB, 7 * MIB];
        let frame = |_| {
            drop(BUFFERS.map(filled));
            (0..1200).map(|_| Box::new([1_u8; 256])).collect::<Vec<_>>()
        };
        let results: Vec<_> = (0..150).map(frame).collect();
        BUFFERS.iter().sum::<usize>() + black_box(results).len() * 1200 * (256 + 8)
    }

    #[test]
    fn frames_that_leave_small_results() {
        isolated(|| peaks_within(5, draw_frames));
    }

    #[test]
    fn the_same_on_a_lone_thread() {
        single_threaded(|| peaks_within(5, draw_frames));
    }

    #[test]
    fn a_window_of_huge_blocks_from_another_thread() {
        isolated(|| {
            peaks_within(4, || {
                let (reader, mut random) = (Worker::pool(1).remove(0), Random(5));
                let (mut window, mut most) = (VecDeque::new(), 0);
                for _ in 0..30 {
                    let size = 12 * MIB + random.below(30 * MIB);
                    window.push_front(reader.run(move || filled(size)));
                    most = most.max(window.iter().map(|batch| batch.len()).sum());
                    window.truncate(5);
                }
                most
            });
        });
    }

    #[test]
    fn huge_buffers_that_are_cut_to_size_reuse_their_pages() {
        isolated(|| {
            let mut random = Random(3);
            let mut replace = |value: &mut Box<[u8]>| {
                let mut buffer = Vec::with_capacity(6 * MIB);
                buffer.resize(MIB + random.below(MIB), 1_u8);
                *value = black_box(buffer).into_boxed_slice();
            };
            let mut cache: Blocks = vec![Box::default(); 32];
            (0..2).for_each(|_| cache.iter_mut().for_each(&mut replace));
            let before = faults();
            (0..3).for_each(|_| cache.iter_mut().for_each(&mut replace));
            assert_within((faults() - before) as usize * page_size(), 3 * 32 * MIB / 4, "faulted in");
        });
    }

    #[test]
    fn a_cache_of_buffers_that_were_cut_to_size() {
        isolated(|| {
            peaks_within(4, || {
                let mut random = Random(3);
                let cut_to_size = |len: usize| {
                    let mut buffer = Vec::with_capacity(4 * len);
                    buffer.resize(len, 1_u8);
                    black_box(buffer).into_boxed_slice()
                };
                let mut cache: Blocks = (0..4000).map(|_| cut_to_size(12 * KIB)).collect();
                (0..20_000).for_each(|_| cache[random.below(4000)] = cut_to_size(8 * KIB + random.below(8 * KIB)));
                4000 * 12 * KIB
            });
        });
    }

    #[test]
    fn threads_that_take_turns_share_one_turns_memory() {
        isolated(|| {
            if !has_heavy_fence() {
                return skip("this system cannot take a sleeping thread's lists");
            }
            let workers = Worker::pool(24);
            peaks_within(1, || {
                workers.iter().cycle().take(400).for_each(|worker| worker.run(|| drop(fill(5 * MIB, 200..3000))));
                2 * 5 * MIB
            });
        });
    }

    #[test]
    fn the_holes_of_many_resting_threads_share_one_look_ahead() {
        isolated(|| {
            let workers = Worker::pool(200);
            let thin_out = || fill(MIB, 5 * KIB..30 * KIB).into_iter().step_by(20).collect::<Blocks>();
            peaks_within(1, || {
                let survivors: Vec<_> = workers.iter().map(|worker| worker.run(thin_out)).collect();
                // Each survivor keeps its pages, and each thread its stack and the ends of its spans.
                survivors.iter().flatten().map(|block| block.len() + 2 * page_size()).sum::<usize>() + 200 * 64 * KIB
            });
        });
    }

    #[test]
    fn a_lone_thread_that_stops_keeps_few_free_pages_between_its_blocks() {
        for sizes in [SMALL, 5 * KIB..30 * KIB] {
            single_threaded(|| {
                let before = rss();
                let survivors: Blocks = fill(160 * MIB, sizes.clone()).into_iter().step_by(100).collect();
                let pinned = survivors.iter().map(|block| block.len() + page_size()).sum::<usize>();
                assert_within(rss() - before, pinned + 36 * MIB, &sizes);
            });
        }
    }

    #[test]
    fn untouched_blocks_do_not_keep_a_burst_resident() {
        isolated(|| {
            let _reserves = [(300 * MIB, 8), (3 * MIB, 700)]
                .map(|(size, count)| (0..count).map(|_| touched(size, size)).collect::<Vec<_>>());
            let before = rss();
            let burst = [fill(48 * MIB, 8 * MIB..9 * MIB), fill(64 * MIB, 100 * KIB..200 * KIB)];
            // These keep the spans of the smaller blocks in the tree.
            let _survivors: Blocks = burst.into_iter().flatten().skip(8).step_by(16).collect();
            rest();
            assert_within(rss().saturating_sub(before), 12 * MIB + 100 * page_size(), "after a rest");
        });
    }
}

mod work_follows_change {
    use super::*;

    /// The page faults of a round that takes a zeroed block and writes its first bytes.
    fn faults_for_zeroing(size: usize, used: usize) -> usize {
        const ROUNDS: usize = 16;
        let round = || {
            let mut buffer = black_box(vec![0_u8; size]);
            buffer[..used].fill(1);
            black_box(buffer);
        };
        (0..4).for_each(|_| round());
        let before = faults();
        (0..ROUNDS).for_each(|_| round());
        (faults() - before) as usize / ROUNDS
    }

    #[test]
    fn zeroing_faults_in_neither_what_was_used_nor_what_was_not() {
        isolated(|| {
            stop_the_clock();
            for (size, used) in [(200 * KIB, 90 * KIB), (3 * MIB, MIB), (12 * MIB, 5 * MIB), (180 * MIB, 20 * KIB)] {
                let faults = faults_for_zeroing(size, used);
                assert!(faults <= 4, "{faults} faults for {used} bytes of {size}");
            }
            assert_within(peak_rss(), 48 * MIB, "the peak");
        });
    }

    #[test]
    fn a_long_zeroed_buffer_that_is_filled_each_time_keeps_its_pages_and_a_sparse_one_does_not() {
        isolated(|| {
            stop_the_clock();
            let faults = faults_for_zeroing(72 * MIB, 72 * MIB);
            assert!(faults <= 4, "{faults} faults");
            let table = black_box(vec![0_u8; 72 * MIB]);
            avalloc::trim();
            assert!(table.iter().step_by(KIB).all(|&byte| byte == 0));
            let offered = status_field("/proc/self/smaps_rollup", "LazyFree") * KIB;
            assert_within(rss() - offered, 32 * MIB, "a sparse one, after those");
        });
    }

    #[test]
    fn a_cache_near_the_limit_settles_and_stops_purging() {
        isolated(|| {
            stop_the_clock();
            settings::set_limit(Some(100 * MIB));
            let (mut cache, mut live, mut random) = (Vec::<Buffer>::with_capacity(20_000), 0, Random(2));
            let mut churn = |most: usize| {
                for _ in 0..30_000 {
                    let least = KIB << random.below(6);
                    let size = least + random.below(least);
                    while live + size > most {
                        live -= cache.swap_remove(random.below(cache.len())).len();
                    }
                    live += size;
                    cache.push(filled(size));
                }
            };
            [60 * MIB, 88 * MIB].into_iter().for_each(&mut churn);
            assert_within(purged_by(|| churn(88 * MIB)).1, 2 * MIB, "purged");
        });
    }

    /// A heap with holes all over it, which have been purged.
    fn cache_with_holes(purge: impl Fn()) -> Blocks {
        stop_the_clock();
        let values = [4 * KIB..4 * KIB + 1, 5 * KIB..16 * KIB, 20 * KIB..90 * KIB].map(|sizes| fill(32 * MIB, sizes));
        let cache = values.into_iter().flatten().step_by(2).collect();
        assert!(purged_by(purge).1 > 16 * MIB);
        cache
    }

    /// The system calls that gave pages back, and their bytes.
    fn purged_by(work: impl FnOnce()) -> (u64, usize) {
        let before = avalloc::stats();
        work();
        let after = avalloc::stats();
        (after.purges - before.purges, (after.purged_bytes - before.purged_bytes) as usize)
    }

    #[test]
    fn a_second_trim_purges_what_was_freed_since_the_first() {
        isolated(|| {
            let trim = || _ = avalloc::trim();
            let _cache = cache_with_holes(trim);
            assert_eq!(purged_by(trim), (0, 0));
            for _ in 0..5 {
                drop(black_box(vec![1_u8; 80 * KIB]));
                let (calls, bytes) = purged_by(trim);
                assert!(calls <= 4 && (1..=256 * KIB).contains(&bytes), "{calls} calls for {bytes} bytes");
            }
        });
    }

    #[test]
    fn sweeps_leave_old_holes_alone_while_a_trickle_goes_on() {
        isolated(|| {
            let _cache = cache_with_holes(|| (0..2).for_each(|_| rest()));
            let trickle = |size| {
                drop(black_box(vec![1_u8; size]));
                rest();
                assert!(!sweep(), "there is still work");
            };
            let (calls, bytes) = purged_by(|| (5 * KIB..60 * KIB).step_by(5 * KIB).for_each(trickle));
            assert!(calls <= 11 && bytes <= MIB, "{calls} calls for {bytes} bytes");
        });
    }
}

mod a_request_fails_only_without_room {
    use super::*;

    /// Frees every other one of `blocks`, sets the limit to what is then resident, and asks for as many of `size`.
    fn holes_serve(blocks: Blocks, size: usize) {
        let survivors: Blocks = blocks.into_iter().step_by(2).collect();
        let mut new = Vec::with_capacity(survivors.len());
        avalloc::trim();
        settings::set_limit(Some(avalloc::stats().resident_bytes));
        let is_at_limit = sizeless::alloc(MIB, 1).is_none();
        new.extend((0..survivors.len()).map_while(|_| sizeless::alloc(size, 1)));
        settings::set_limit(None);
        assert!(is_at_limit);
        assert!(new.len() >= survivors.len() / 20 * 19, "{} of {} holes for {size}", new.len(), survivors.len());
        // SAFETY: the blocks are live.
        new.into_iter().for_each(|block| unsafe { sizeless::free(block.as_ptr()) });
        avalloc::__internal::check_heap().unwrap();
    }

    const SIZES: [usize; 3] = [64, 320, 1024];

    /// With as many again whose pages have mostly gone, which a request comes to first.
    fn blocks_beside_purged_slabs(size: usize) -> (Blocks, Blocks) {
        let [thinned, blocks] = [(); 2].map(|()| fill(4000 * size, size..size + 1));
        (blocks, thinned.into_iter().step_by(20 * KIB / size).collect())
    }

    #[test]
    fn at_the_limit_a_threads_own_holes_serve() {
        isolated(|| {
            stop_the_clock();
            let _ballast = filled(8 * MIB);
            for size in SIZES {
                let (blocks, _thinned) = blocks_beside_purged_slabs(size);
                holes_serve(blocks, size);
            }
        });
    }

    #[test]
    fn and_so_do_those_of_a_thread_that_sleeps() {
        isolated(|| {
            stop_the_clock();
            let (_ballast, owner) = (filled(8 * MIB), Worker::pool(1).remove(0));
            for size in SIZES {
                let (blocks, _thinned) = owner.run(move || blocks_beside_purged_slabs(size));
                holes_serve(blocks, size);
            }
        });
    }
}

mod an_aged_heap_is_like_a_fresh_one {
    use super::*;

    #[test]
    fn a_class_that_churns_leaves_the_holes_for_slabs_of_its_own() {
        const SLAB: usize = 64 * KIB;
        isolated(|| {
            stop_the_clock();
            let cache: Blocks = fill(32 * MIB, 240..241).into_iter().step_by(4).collect();
            let slab_of = |block: &[u8]| block.as_ptr().addr() / SLAB;
            let old_slabs: HashSet<_> = cache.iter().map(|value| slab_of(value)).collect();
            for size in [48, 96] {
                let percent_in_holes = || {
                    let nodes = fill(6 * MIB, size..size + 1);
                    nodes.iter().filter(|node| old_slabs.contains(&slab_of(node))).count() * 100 / nodes.len()
                };
                let rounds = [(); 4].map(|()| percent_in_holes());
                let began_in_holes = rounds[0] > 50 || size > 48 || cfg!(feature = "hardened");
                assert!(began_in_holes && rounds[3] < 10, "{rounds:?} for {size}");
            }
        });
    }
}
