//! The heap's address space. A page counts against the commit limit from its commit to its decommit.

use core::ptr::{self, NonNull};

use windows_sys::Win32::System::Memory::{MEM_COMMIT, MEM_DECOMMIT, MEM_RELEASE, MEM_RESERVE};

use super::memory::{allocate, free, map, pieces};

pub(crate) const COMMITS: bool = true;

/// Windows would reserve terabytes, whose records alone use up the commit limit. So from this size on, it
/// must show that it could commit the range.
const LEAST_VETTED: usize = 512 << 20;
/// How often other threads may take an aligned place between its finding and its reservation.
const TRIES: usize = 16;

/// Takes `len` bytes at a multiple of `align`, which is a power of two and at least 64 KiB.
pub(crate) fn reserve(len: usize, align: usize) -> Option<NonNull<u8>> {
    // SAFETY: a reservation takes only free addresses, and each that is released is new and unused.
    unsafe {
        if len >= LEAST_VETTED {
            free(map(len)?.addr().get(), 0, MEM_RELEASE);
        }
        for _ in 0..TRIES {
            let room = allocate(0, len.checked_add(align)?, MEM_RESERVE)?.addr().get();
            free(room, 0, MEM_RELEASE);
            if let Some(start) = allocate(room.next_multiple_of(align), len, MEM_RESERVE) {
                return Some(start);
            }
        }
    }
    None
}

/// Makes pages usable. After a failure, some may be.
///
/// # Safety
/// The range is ours.
pub(crate) unsafe fn commit(start: NonNull<u8>, len: usize) -> bool {
    let start = start.addr().get();
    // SAFETY: the caller's promise. Pages that are committed already keep their contents.
    let commit = |start, len| unsafe { allocate(start, len, MEM_COMMIT) }.is_some();
    commit(start, len) || pieces(start..start + len).all(|(piece, _)| commit(piece.start, piece.len()))
}

/// Gives the pages back. They will always read as zero.
///
/// # Safety
/// The range is ours and nothing needs its contents.
pub(crate) unsafe fn decommit(start: NonNull<u8>, len: usize) -> bool {
    let start = start.addr().get();
    // SAFETY: the caller's promise, and only committed pages are written.
    unsafe {
        if !free(start, len, MEM_DECOMMIT) {
            for (piece, _) in pieces(start..start + len).filter(|(_, pages)| pages.State == MEM_COMMIT) {
                // Other pieces may be gone, so it is too late to refuse.
                if !free(piece.start, piece.len(), MEM_DECOMMIT) {
                    ptr::with_exposed_provenance_mut::<u8>(piece.start).write_bytes(0, piece.len());
                }
            }
        }
    }
    true
}

/// There is no call for several ranges.
pub(crate) unsafe fn decommit_all(_: &[[usize; 2]]) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::super::memory::{query, unmap, unmappable};
    use super::*;

    #[test]
    fn a_range_may_reach_over_several_reservations() {
        const LEN: usize = 64 << 10;
        // Far above what the system hands out unasked.
        let base = 1 << 44;
        // SAFETY: the three reservations are this test's.
        unsafe {
            let [start, ..] = [0, 2, 4].map(|index| allocate(base + index * LEN, 2 * LEN, MEM_RESERVE).unwrap());
            let middle = start.add(LEN);
            for _ in 0..2 {
                assert!(commit(middle, 4 * LEN));
                let bytes = core::slice::from_raw_parts_mut(middle.as_ptr(), 4 * LEN);
                assert!(bytes.iter().all(|&byte| byte == 0));
                bytes.fill(1);
                assert!(decommit(middle, 4 * LEN));
                assert!(pieces(base..base + 6 * LEN).all(|(_, pages)| pages.State == MEM_RESERVE));
            }
            assert_eq!(unmappable(base + LEN..base + 5 * LEN), base + 2 * LEN..base + 4 * LEN);
            assert!(unmappable(base..base + LEN).is_empty() && unmappable(base + LEN..base + 3 * LEN).is_empty());
            assert_eq!(unmappable(base..base + 6 * LEN), base..base + 6 * LEN);
            assert!(unmap(start, 4 * LEN));
            assert_eq!([0, 2, 4].map(|index| query(base + index * LEN).State == MEM_RESERVE), [false, false, true]);
        }
    }
}
