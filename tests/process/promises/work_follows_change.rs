//! Promise 3: work follows change.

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
