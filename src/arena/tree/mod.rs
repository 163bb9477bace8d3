//! An arena's large blocks: the boundary-tag heap over spans from the region manager.
//!
//! Every page that holds a tag or a link is marked dirty, so a clean page is known to be zero.

mod growth;

use core::ops::Range;
use core::ptr::NonNull;

pub(super) use growth::Request;

use super::Arena;
use super::seal::Seal;
use crate::config;
use crate::fault::key;
use crate::heap::{self, Avl, FREE_HEAD, FREE_TAIL, Heap};
use crate::os::memory::COMMITS;
use crate::region::pages::UNIT;
use crate::region::{self, Entry, GRANULE, Granule, Kind, Pages, Span, SpanList, Trial};

/// The largest block in a tree: trades the region manager's lock against space in spans.
pub(crate) const MOST_LARGE: usize = 4 << 20;

/// A new block, and the parts of it that may not be zero.
pub(super) struct Carved {
    pub(super) block: NonNull<u8>,
    pub(super) dirty: [Range<usize>; 2],
}

/// `span_bytes` is the length of `spans`; `used_bytes` the usable size of the blocks out of the heap.
/// Valid when all zeroes.
#[repr(C)]
pub(super) struct Tree {
    pub(super) heap: Heap<Avl>,
    pub(super) spans: SpanList,
    pub(super) span_bytes: usize,
    pub(super) used_bytes: usize,
    /// The span that was last wholly free. It is kept for the next request.
    last_emptied: Option<Span>,
    /// For its spans, and for the thread's huge blocks.
    pub(super) trial: Trial,
}

impl Tree {
    /// New spans go to `grow_for`, and without that there are none.
    pub(super) fn alloc(&mut self, grow_for: Option<&'static Arena>, request: Request) -> Option<Carved> {
        let Request { size, align, zeroed } = request;
        self.commit_ahead(request).then_some(())?;
        let block = self.heap.alloc(size, align).or_else(|| self.grow(grow_for?, request))?;
        let mut dirty = [0..0, 0..0];
        if zeroed {
            let bytes = block.addr().get()..block.addr().get() + size;
            // SAFETY: the block is in one of our spans.
            if let Some((first, rest)) = unsafe { Pages::around(bytes.clone()) }.first_stretch(false) {
                let clip = |range: Range<usize>| range.start.max(bytes.start)..range.end.min(bytes.end);
                dirty = [clip(first.addresses()), clip(rest.dirty_hull())];
            }
        }
        // SAFETY: the block is live, and ours until it is returned.
        unsafe {
            self.used_bytes += heap::usable_size(block);
            if !touch(block) {
                self.free(block);
                return None;
            }
            Seal::of(block).clear();
        }
        Some(Carved { block, dirty })
    }

    /// Takes a block from the spans that there are.
    pub(super) fn fill_hole(&mut self, size: usize, align: usize) -> Option<NonNull<u8>> {
        Some(self.alloc(None, Request { size, align, zeroed: false })?.block)
    }

    /// The heap writes tags before `touch` is asked. Where pages may be refused, this gets them first, or returns false.
    #[inline]
    fn commit_ahead(&self, request: Request) -> bool {
        let reach = may_be_refused().then(|| self.heap.reach_of_alloc(request.size, request.align)).flatten();
        let Some(Range { start, end }) = reach else { return true };
        // SAFETY: the range is in one of our spans.
        let commit = |range| unsafe { Pages::around(range) }.try_touch();
        // The inside of a zeroed block must still be known to be clean.
        let edge = (FREE_TAIL + FREE_HEAD).min(end - start);
        if request.zeroed { commit(start..start + edge) && commit(end - edge..end) } else { commit(start..end) }
    }

    #[cold]
    fn grow(&mut self, owner: &'static Arena, request: Request) -> Option<NonNull<u8>> {
        key::make();
        let span = growth::take_span(request, self.span_bytes, &mut self.trial)?;
        // SAFETY: we hold the span, and it is whole granules.
        unsafe {
            span.notes().write(if request.needs_colour() { region::colour() } else { 0 });
            let ((start, len), is_clean) = (blocks_of(span), region::pages_of(span).dirty_hull().is_empty());
            let ends = [span.address()..start.addr().get() + FREE_HEAD, span.end() - FREE_TAIL..span.end()];
            if !ends.into_iter().all(|end| Pages::around(end).try_touch()) {
                region::release(span);
                return None;
            }
            let free = self.heap.add_span(start, len);
            if is_clean {
                self.heap.settle(free);
            }
        }
        span.first().entry().publish(Entry::owned(Kind::TREE_HEAD, NonNull::from(owner)));
        span.mark_rest(Entry::owned(Kind::TREE, NonNull::from(owner)));
        self.spans.push_back(span);
        self.span_bytes += span.len();
        if !self.commit_ahead(request) {
            self.release_empty();
            self.last_emptied = Some(span);
            return None;
        }
        self.heap.alloc(request.size, request.align)
    }

    /// # Safety
    /// The caller gives up the block, which is this tree's.
    pub(super) unsafe fn free(&mut self, block: NonNull<u8>) {
        // SAFETY: the caller's promise.
        unsafe {
            heap::verify_live(block);
            // The address may start a small block one day, which a stale seal would call free.
            Seal::of(block).clear();
            self.used_bytes -= heap::usable_size(block);
            self.put_back(block, false);
        }
    }

    /// As `free`, for a block that `used_bytes` does not count. `is_settled` says that a sweep has nothing to do in it.
    ///
    /// # Safety
    /// As for `free`.
    pub(super) unsafe fn put_back(&mut self, block: NonNull<u8>, is_settled: bool) {
        // SAFETY: the block is given up, and the heap does not change before the result is used.
        let start = unsafe {
            let size = is_settled.then(|| heap::usable_size(block) + heap::WORD);
            let free = self.heap.free(block);
            if size == Some(free.size()) {
                self.heap.settle(free);
            }
            free.start().addr().get()
        };
        if start % GRANULE >= UNIT + FREE_HEAD {
            return;
        }
        // SAFETY: the address is in one of our spans, which starts in a granule of this kind.
        let span = unsafe {
            let granule = Granule::of(start);
            (granule.entry().get().kind() == Kind::TREE_HEAD).then(|| Span::starting_in(granule))
        };
        if span.is_some_and(is_free) && span != self.last_emptied {
            self.release_empty();
            self.last_emptied = span;
        }
    }

    /// Resizes a block where it is. `false` leaves it as large as it was.
    ///
    /// # Safety
    /// The caller owns the block, which is this tree's.
    pub(super) unsafe fn resize(&mut self, block: NonNull<u8>, size: usize) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            let before = heap::usable_size(block);
            let reach = may_be_refused().then(|| self.heap.reach_of_resize(block, size)).flatten();
            if reach.is_some_and(|reach| !Pages::around(reach).try_touch()) || !self.heap.resize(block, size) {
                return false;
            }
            let allowed = touch(block);
            if !allowed {
                self.heap.resize(block, before);
            }
            self.used_bytes = self.used_bytes - before + heap::usable_size(block);
            allowed
        }
    }

    /// Gives back the one span that may be wholly free.
    pub(super) fn release_empty(&mut self) {
        let Some(span) = self.last_emptied else { return };
        self.last_emptied = None;
        if !is_free(span) {
            return;
        }
        let (start, len) = blocks_of(span);
        // SAFETY: the span is ours, and one free block.
        unsafe { self.heap.remove_span(start, len) };
        self.spans.remove(span);
        self.span_bytes -= span.len();
        span.clear_entries();
        region::release(span);
    }
}

/// Whether to ask for pages before tags are written to them. Under a limit, the tags of a refused block
/// would leave pages resident, and the next request would fit in those.
#[inline]
fn may_be_refused() -> bool {
    COMMITS || config::limit().is_some()
}

/// `span` is in a tree whose lock the caller holds.
fn is_free(span: Span) -> bool {
    let (start, len) = blocks_of(span);
    // SAFETY: the span is in a heap.
    unsafe { Heap::is_span_free(start, len) }
}

/// The part of a tree's span that the heap has.
pub(super) fn blocks_of(span: Span) -> (NonNull<u8>, usize) {
    // SAFETY: `grow` noted how far into its first page that starts.
    unsafe {
        let colour: usize = span.notes().read();
        (span.start().add(colour), span.len() - colour)
    }
}

/// Marks a block's pages as in use, with the tags and links that the heap wrote beside it. At the
/// memory limit it marks only those that are written already, and returns false.
///
/// # Safety
/// The block is live, in a tree whose lock the caller holds.
unsafe fn touch(block: NonNull<u8>) -> bool {
    let start = block.addr().get();
    // SAFETY: the caller's promise.
    let end = start + unsafe { heap::usable_size(block) };
    let next_granule = end.next_multiple_of(GRANULE);
    let span_ends = end + FREE_HEAD > next_granule && region::lookup(next_granule).kind() != Kind::TREE;
    let reach = if span_ends { next_granule } else { end + FREE_HEAD };
    // SAFETY: all of it lies in the block's span.
    unsafe {
        let allowed = Pages::around(start - FREE_TAIL..reach).try_touch();
        if !allowed {
            Pages::around(start - FREE_TAIL..start + FREE_HEAD.min(end - start)).touch();
            Pages::around(end - FREE_TAIL..reach).touch();
        }
        allowed
    }
}
