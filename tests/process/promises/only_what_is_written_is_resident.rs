//! Promise 1: only what the program has written is resident, and a bounded amount ahead of that.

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
