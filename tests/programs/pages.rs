//! Which pages lie under a program's blocks, and which it has written. Nothing here uses the heap.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering::Relaxed};
use std::{ptr, slice};

use crate::support::page_size;

/// Pages are kept in zones, each of which is given a part of the table when it is first seen.
const ZONES: usize = 512;
const PAGES_IN_A_ZONE: usize = 1 << 18;
/// Above the count of the blocks on a page.
const WRITTEN: u16 = 1 << 15;

// Relaxed: the figures are read between rounds, or with a margin for what other threads are doing.
pub struct Pages {
    page_size: usize,
    /// A zone's number plus one, or zero.
    zones: [AtomicUsize; ZONES],
    table: &'static [AtomicU16],
    live: AtomicUsize,
    peak: AtomicUsize,
    recent_peak: AtomicUsize,
    written: AtomicUsize,
}

impl Pages {
    pub fn new() -> Self {
        let (entries, flags) = (ZONES * PAGES_IN_A_ZONE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE);
        let bytes = entries * size_of::<AtomicU16>();
        // SAFETY: the mapping is new, zeroed, of this length, and never unmapped.
        let table = unsafe {
            let start = libc::mmap(ptr::null_mut(), bytes, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
            assert_ne!(start, libc::MAP_FAILED);
            libc::madvise(start, bytes, libc::MADV_NOHUGEPAGE);
            slice::from_raw_parts(start.cast(), entries)
        };
        let [live, peak, recent_peak, written] = Default::default();
        let zones = [const { AtomicUsize::new(0) }; ZONES];
        Self { page_size: page_size(), zones, table, live, peak, recent_peak, written }
    }

    fn entry(&self, page: usize) -> &AtomicU16 {
        let key = page / PAGES_IN_A_ZONE + 1;
        let is_its_place = |zone: &AtomicUsize| match zone.load(Relaxed) {
            0 => zone.compare_exchange(0, key, Relaxed, Relaxed).err().is_none_or(|found| found == key),
            found => found == key,
        };
        let index = self.zones.iter().position(is_its_place).expect("the heap is spread too wide");
        &self.table[index * PAGES_IN_A_ZONE + page % PAGES_IN_A_ZONE]
    }

    fn under(&self, address: usize, length: usize) -> RangeInclusive<usize> {
        let shift = self.page_size.trailing_zeros();
        address >> shift..=(address + length - 1) >> shift
    }

    pub fn add_block(&self, address: usize, size: usize) {
        let was_empty = |&page: &usize| self.entry(page).fetch_add(1, Relaxed) & !WRITTEN == 0;
        let gained = self.under(address, size).filter(was_empty).count() * self.page_size;
        if gained > 0 {
            let live = self.live.fetch_add(gained, Relaxed) + gained;
            self.peak.fetch_max(live, Relaxed);
            self.recent_peak.fetch_max(live, Relaxed);
        }
    }

    pub fn remove_block(&self, address: usize, size: usize) {
        let is_empty = |&page: &usize| self.entry(page).fetch_sub(1, Relaxed) & !WRITTEN == 1;
        let lost = self.under(address, size).filter(is_empty).count() * self.page_size;
        self.live.fetch_sub(lost, Relaxed);
    }

    pub fn write(&self, address: usize, length: usize) {
        for entry in self.under(address, length).map(|page| self.entry(page)) {
            if entry.load(Relaxed) & WRITTEN == 0 && entry.fetch_or(WRITTEN, Relaxed) & WRITTEN == 0 {
                self.written.fetch_add(self.page_size, Relaxed);
            }
        }
    }

    /// The bytes in pages that lie under a live block.
    pub fn live(&self) -> usize {
        self.live.load(Relaxed)
    }

    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    pub fn recent_peak(&self) -> usize {
        self.recent_peak.load(Relaxed)
    }

    pub fn reset_recent_peak(&self) {
        self.recent_peak.store(self.live(), Relaxed);
    }

    /// The bytes in pages that were ever written.
    pub fn written(&self) -> usize {
        self.written.load(Relaxed)
    }
}

#[test]
fn a_page_is_live_until_its_last_block_goes_and_written_once() {
    let (pages, page, far) = (Pages::new(), page_size(), 1 << 46);
    pages.add_block(page - 8, 16);
    pages.add_block(page + 8, 8);
    pages.add_block(far + page, page);
    assert_eq!(pages.live(), 3 * page);
    pages.write(page, 8);
    pages.write(page + 8, 8);
    pages.remove_block(page - 8, 16);
    assert_eq!([pages.live(), pages.peak(), pages.written()], [2 * page, 3 * page, page]);
}
