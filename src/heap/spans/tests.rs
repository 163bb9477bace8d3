//! The contract between the heap and an arena. The pool's tests cover the indexes further.

use std::alloc::{GlobalAlloc, Layout, System};
use std::iter::successors;
use std::ops::Range;

use proptest::prelude::RngCore;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::*;

const SPAN: usize = 16 << 10;
const JUNK: u8 = 0xA5;

/// A heap over adjacent spans of junk.
struct Fixture {
    heap: Heap<Avl>,
    base: NonNull<u8>,
    layout: Layout,
}

impl Fixture {
    fn new(spans: usize) -> Self {
        let layout = Layout::from_size_align(spans * SPAN, SPAN).unwrap();
        // SAFETY: the layout is not empty.
        let base = NonNull::new(unsafe { System.alloc(layout) }).unwrap();
        let heap = Heap::new();
        let mut fixture = Self { heap, base, layout };
        for (start, len) in fixture.spans() {
            // SAFETY: the span is fresh, and outlives the heap.
            unsafe {
                start.write_bytes(JUNK, len);
                fixture.heap.add_span(start, len);
            }
        }
        fixture
    }

    fn spans(&self) -> impl Iterator<Item = (NonNull<u8>, usize)> + use<> {
        let (base, offsets) = (self.base, (0..self.layout.size()).step_by(SPAN));
        // SAFETY: the offsets are within the allocation.
        offsets.map(move |offset| (unsafe { base.add(offset) }, SPAN))
    }

    fn check(&self) -> Result<Census, Corruption> {
        // SAFETY: these are the heap's spans.
        unsafe { self.heap.check(self.spans()) }
    }

    /// In the order that requests try them.
    fn free_blocks(&self) -> Vec<FreeBlock> {
        let first = self.heap.next_changed((0, 0));
        let settled =
            |key| self.heap.index.settled.lower_bound(key).map(|block| FreeBlock { block, size: block.free_size() });
        let settled = successors(settled((0, 0)), |free| settled((free.size, free.block.addr() + 1)));
        successors(first, |block| self.heap.next_changed(block.key())).chain(settled).collect()
    }

    fn offset(&self, at: NonNull<u8>) -> usize {
        at.addr().get() - self.base.addr().get()
    }

    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: all of it is initialised, and `&mut self` keeps the heap still.
        unsafe { NonNull::slice_from_raw_parts(self.base, self.layout.size()).as_mut() }
    }

    /// Overwrites what a purge may, and returns the parts that the heap may write to in any call.
    fn purge(&mut self) -> Vec<Range<usize>> {
        let mut edges = Vec::new();
        for block in self.free_blocks() {
            let start = self.offset(block.start());
            let end = start + block.size();
            if let Some(inside) = self.bytes().get_mut(start + FREE_HEAD..end - FREE_TAIL) {
                inside.fill(JUNK);
            }
            edges.push(start..end.min(start + FREE_HEAD));
            edges.push(end - FREE_TAIL..end + WORD);
        }
        edges
    }

    /// What a call on `payload` may write to, besides.
    fn reach(&self, payload: NonNull<u8>) -> [Range<usize>; 2] {
        let start = self.offset(payload);
        // SAFETY: the tests pass live blocks.
        let end = start + unsafe { usable_size(payload) };
        let before = start.saturating_sub(FREE_HEAD + FREE_TAIL);
        [before..start + FREE_HEAD, end - FREE_TAIL..end + FREE_HEAD]
    }
}

impl Drop for Fixture {
    fn drop(&mut self) {
        // SAFETY: it came from `System` with this layout.
        unsafe { System.dealloc(self.base.as_ptr(), self.layout) }
    }
}

#[test]
fn random_work_keeps_the_invariants_and_the_write_footprint() {
    let mut rng = TestRng::from_seed(RngAlgorithm::XorShift, &[7; 16]);
    let mut below = |limit: usize| rng.next_u32() as usize % limit;
    let mut f = Fixture::new(3);
    let mut live: Vec<NonNull<u8>> = Vec::new();
    for step in 0..20_000 {
        let mut allowed = f.purge();
        let mut before = f.bytes().to_vec();
        let scale = 8 << below(9);
        let size = below(scale);
        let filling = step / 1_000 % 2 == 0;
        let action = below(if filling { 9 } else { 5 });
        // SAFETY: `live` holds live blocks, and each free block is used straight away.
        unsafe {
            if action >= 3 || live.is_empty() {
                let align = 1 << below(if action == 3 { 11 } else { 5 });
                if let Some(changed) = f.heap.next_changed((0, 0)).filter(|_| below(4) == 0) {
                    f.heap.settle(changed);
                }
                let holes = f.free_blocks();
                let got = if below(50) == 0 {
                    holes.first().map(|&hole| f.heap.claim(hole))
                } else {
                    let got = f.heap.alloc(size, align);
                    let best = holes.iter().find(|hole| hole.size() >= size + WORD);
                    if align <= MIN_ALIGN {
                        assert_eq!(got, best.map(|hole| hole.start().add(WORD)));
                    }
                    assert!(got.is_none_or(|p| p.addr().get() % align == 0));
                    assert!(got.is_none_or(|p| usable_size(p) >= size));
                    got
                };
                allowed.extend(got.into_iter().flat_map(|payload| f.reach(payload)));
                live.extend(got);
            } else if action == 2 {
                let payload = live[below(live.len())];
                let old_reach = f.reach(payload);
                if f.heap.resize(payload, size) {
                    assert!(usable_size(payload) >= size);
                    allowed.extend(old_reach.into_iter().chain(f.reach(payload)));
                } else {
                    assert!(size > usable_size(payload));
                    allowed.clear();
                }
            } else {
                let payload = live.swap_remove(below(live.len()));
                verify_live(payload);
                allowed.extend(f.reach(payload));
                let merged = f.heap.free(payload).key();
                assert!(f.free_blocks().iter().any(|hole| hole.key() == merged));
                assert!(Block::at(payload).try_tag().is_none_or(|t| !t.is_used()));
            }
        }
        for range in allowed {
            let range = range.start..range.end.min(before.len());
            before[range.clone()].copy_from_slice(&f.bytes()[range]);
        }
        assert!(before == f.bytes(), "a stray write at step {step}");
        let census = f.check().unwrap();
        assert_eq!(census.used_blocks, live.len());
        assert_eq!(census.free_blocks, f.free_blocks().len());
    }
    // SAFETY: the blocks are live, and then the spans are free.
    unsafe {
        live.into_iter().for_each(|payload| _ = f.heap.free(payload));
        for (start, len) in f.spans() {
            assert!(Heap::is_span_free(start, len));
            f.heap.remove_span(start, len);
        }
    }
    assert!(f.free_blocks().is_empty());
}

#[test]
fn a_span_with_the_stated_overhead_serves_any_alignment() {
    let mut f = Fixture::new(1);
    // SAFETY: one span at a time, each within the fixture's, is lent to the heap.
    unsafe {
        f.heap.remove_span(f.base, SPAN);
        for align in (4..12).map(|log| 1 << log) {
            for (size, skew) in (0..80).step_by(16).flat_map(|s| (0..8).map(move |k| (s, k))) {
                let (start, len) = (f.base.add(skew * MIN_ALIGN), size + align + SPAN_OVERHEAD);
                f.heap.add_span(start, len);
                let payload = f.heap.alloc(size, align).unwrap();
                assert!(!Heap::is_span_free(start, len));
                f.heap.free(payload);
                f.heap.remove_span(start, len);
            }
        }
    }
}

#[test]
fn absurd_requests_fail() {
    let mut f = Fixture::new(1);
    let payload = f.heap.alloc(1, 1).unwrap();
    for size in [SPAN, isize::MAX as usize - 64, usize::MAX - 8, usize::MAX] {
        for align in [1, 64, 1 << (usize::BITS - 1)] {
            assert_eq!(f.heap.alloc(size, align), None);
        }
        // SAFETY: the block is live.
        assert!(!unsafe { f.heap.resize(payload, size) });
    }
    assert_eq!(f.heap.alloc(1, 1 << (usize::BITS - 1)), None);
    assert!(f.heap.next_changed((usize::MAX, usize::MAX)).is_none());
    assert_eq!(f.check().unwrap().used_blocks, 1);
}

#[test]
fn the_checker_notices_a_flipped_bit_in_any_tag_link_or_footer() {
    let mut f = Fixture::new(1);
    let blocks: Vec<_> = (0..12).map(|_| f.heap.alloc(100, 1).unwrap()).collect();
    for &payload in blocks.iter().step_by(2) {
        // SAFETY: the block is live.
        unsafe { f.heap.free(payload) };
    }
    for hole in f.free_blocks() {
        let start = f.offset(hole.start());
        let end = start + hole.size();
        for word in (start..start + 4 * WORD).step_by(WORD).chain([end - WORD, end]) {
            for bit in [1, 2, 4, 8, 16] {
                f.bytes()[word] ^= bit;
                assert!(f.check().is_err(), "bit {bit} at {}", word - start);
                f.bytes()[word] ^= bit;
            }
        }
    }
    f.check().unwrap();
}
