//! Promise 2: free memory that stays is bounded, can serve any request, and can be purged.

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

#[test]
fn resident_free_memory_serves_before_memory_that_was_purged_and_then_freed() {
    isolated(|| {
        stop_the_clock();
        settings::set_huge_pages(false);
        let (resident, _in_between) = (filled(96 * MIB), filled(5 * MIB));
        let mut thinned: Vec<_> = (0..256).map(|_| filled(300 * KIB)).collect();
        thinned = thinned.into_iter().step_by(4).collect();
        avalloc::trim();
        drop((resident, thinned));
        let before = faults();
        let buffers = [(); 6].map(|()| filled(5 * MIB));
        assert_within((faults() - before) as usize * page_size(), buffers.len() * MIB / 2, "faulted in");
    });
}
