use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use avalloc::{detailed_stats, stats};

use crate::process::has_heavy_fence;
use crate::support::{MIB, alone, assert_near, blocks, kernel_resident};

/// Nothing moves unless the case moves it.
const STILL: &[(&str, &str)] = &[("AVALLOC_PURGE_DELAY", "never")];

#[test]
fn live_bytes_follow_a_known_load_in_every_tier() {
    alone(STILL, || {
        let before = detailed_stats();
        let held = [blocks(1024, 32 * MIB), blocks(512 << 10, 16 * MIB), blocks(8 * MIB, 24 * MIB)];
        let during = detailed_stats();
        let list_of_small = 32 * 1024 * size_of::<Vec<u8>>();
        let huge = during.huge_live_bytes - before.huge_live_bytes;
        assert_near(during.total.live_bytes - before.total.live_bytes, 48 * MIB + huge + list_of_small, 16 << 10);
        assert_near(during.large_live_bytes - before.large_live_bytes, 16 * MIB + list_of_small, 16 << 10);
        // Each of the three starts a little way into its span, and ends at a multiple of 64 KiB.
        assert!((24 * MIB..=24 * MIB + 3 * (64 << 10)).contains(&huge), "{huge}");
        let class = during.classes.iter().find(|class| class.block_size == 1024).unwrap();
        assert_near(class.live_blocks, 32 * 1024, 8);
        assert_near(class.slab_bytes, 32 * MIB, MIB);

        let small: usize = during.classes.iter().map(|class| class.live_blocks * class.block_size).sum();
        assert_near(small + during.large_live_bytes + during.huge_live_bytes, during.total.live_bytes, 1024);

        drop(held);
        let after = stats();
        assert_near(after.live_bytes, before.total.live_bytes, 16 << 10);
        assert!((1024..MIB).contains(&after.cached_bytes), "{after}");
        assert!(after.purgeable_bytes > 64 * MIB, "{after}");
    });
}

#[test]
fn resident_bytes_agree_with_the_kernel_on_the_way_up_and_down() {
    alone(STILL, || {
        let (before, kernel_before) = (stats(), kernel_resident());
        // The last huge page counts from when a part of it is handed out, perhaps before any of it is touched.
        let agree = |untouched: usize| {
            let (ours, kernels) = (stats().resident_bytes + kernel_before, kernel_resident() + before.resident_bytes);
            assert_near(ours, kernels + untouched / 2, MIB + untouched / 2);
        };
        let held = [64, 3000, 40_000, MIB, 6 * MIB].map(|size| blocks(size, 24 * MIB));
        agree(2 * MIB);
        drop(held);
        agree(2 * MIB);

        let full = stats();
        let given_back = avalloc::trim();
        agree(0);
        let after = stats();
        assert!(after.resident_bytes < before.resident_bytes + MIB, "{after}");
        assert!(after.peak_resident_bytes >= full.resident_bytes && full.mapped_bytes >= full.resident_bytes);
        assert_eq!(after.purged_bytes - full.purged_bytes, given_back as u64);
        assert!(after.purges > full.purges && after.purgeable_bytes < MIB, "{after}");
    });
}

#[test]
fn blocks_of_exited_threads_are_live_until_another_thread_frees_them() {
    alone(STILL, || {
        const THREADS: usize = 4;
        let before = stats();
        let together = Barrier::new(THREADS);
        let work = || (blocks(256, 4 * MIB), together.wait()).0;
        let held =
            thread::scope(|scope| [(); THREADS].map(|()| scope.spawn(work)).map(|thread| thread.join().unwrap()));
        let count = THREADS * 4 * MIB / 256;

        let during = detailed_stats();
        assert_near(during.total.live_bytes - before.live_bytes, count * (256 + size_of::<Vec<u8>>()), 16 << 10);
        assert_eq!(during.total.arenas, before.arenas + THREADS);
        assert!(during.arenas.iter().map(|arena| arena.id).eq(0..during.total.arenas));
        let exited = during.arenas.iter().filter(|arena| !arena.has_thread && arena.used_bytes > 4 * MIB);
        assert_eq!(exited.count(), THREADS);

        drop(held);
        let after = stats();
        assert_near(after.live_bytes, before.live_bytes, 16 << 10);
        assert_near((after.remote_frees - during.total.remote_frees) as usize, count, 300);
    });
}

#[test]
fn counting_allocates_nothing() {
    alone(STILL, || {
        // With every cache empty, even a block that was freed again would show. A class's first few pass them by.
        avalloc::trim();
        let first = stats();
        assert_eq!(stats(), first);
        assert!(first.cached_bytes == 0 || !has_heavy_fence());
        (0..100).for_each(|_| drop(black_box(Box::new(1))));
        assert_ne!(stats(), first);
    });
}

#[test]
fn figures_stay_sane_while_threads_work() {
    alone(&[], || {
        let done = AtomicBool::new(false);
        let (sender, receiver) = std::sync::mpsc::sync_channel(4);
        let seen = thread::scope(|scope| {
            scope.spawn(move || receiver.into_iter().for_each(drop));
            scope.spawn(|| {
                let sizes = [48, 2000, 100_000].into_iter().cycle().take(600);
                sizes.for_each(move |size| sender.send(blocks(size, MIB / 4)).unwrap());
                done.store(true, Relaxed);
            });
            let mut seen = stats();
            while !done.load(Relaxed) {
                let now = stats();
                assert!(now.live_bytes < 64 * MIB && now.remote_frees >= seen.remote_frees, "{now}");
                seen = now;
            }
            stats()
        });
        assert!(seen.remote_frees > 0);
    });
}

#[test]
fn the_table_is_printed_at_exit_even_if_the_program_closes_standard_error() {
    let case = || {
        std::mem::forget(blocks(8 * MIB, 40 * MIB));
        #[cfg(unix)]
        // SAFETY: nothing writes there afterwards but avalloc.
        unsafe {
            libc::close(2)
        };
    };
    let printed = alone(&[("AVALLOC_STATS", "1")], case);
    assert!(printed.starts_with("avalloc: process ") && printed.contains("\nlive              40."), "{printed}");
    assert_eq!(alone(&[], case), "");
}

#[cfg(feature = "serde")]
#[test]
fn serde_gives_each_field_its_name() {
    let stats = detailed_stats();
    let json = serde_json::to_value(&stats).unwrap();
    assert_eq!(json["total"]["resident_bytes"], stats.total.resident_bytes);
    assert_eq!(json["classes"][3]["block_size"], 32);
    assert_eq!(json["arenas"][1]["id"], 1);
}

#[cfg(feature = "metrics")]
#[test]
fn prometheus_gets_gauges_and_counters() {
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    let stats = stats();
    metrics::with_local_recorder(&recorder, || stats.publish_metrics());
    let page = recorder.handle().render();
    for lines in [
        format!("# TYPE avalloc_live_bytes gauge\navalloc_live_bytes {}\n", stats.live_bytes),
        format!("# TYPE avalloc_purges_total counter\navalloc_purges_total {}\n", stats.purges),
    ] {
        assert!(page.contains(&lines), "{page}");
    }
}
