//! How long a tree's next span is, and how it is backed.

use crate::heap::{MIN_ALIGN, SPAN_OVERHEAD};
use crate::policy::Fill;
use crate::region::pages::UNIT;
use crate::region::{self, GRANULE, Span, Trial, huge_pages};

/// Spans are this share of the tree, within these bounds: trades how soon a span is wholly free against how
/// well blocks pack.
const SPAN_SHARE: usize = 4;
const SPANS: (usize, usize) = (256 << 10, 8 << 20);
/// A span of huge pages is resident before its use, so it is only this share of the tree.
const DENSE_SPAN_SHARE: usize = 16;
/// But it is this many times the unused end that it may have.
const DENSE_SPAN_PER_END: usize = 32;
/// A span costs three pages of its own, so untouched blocks share one with up to this many others.
const SPARSE_BLOCKS: usize = 16;

/// A request that no free block can serve.
#[derive(Clone, Copy)]
pub(in crate::arena) struct Request {
    /// At most `MOST_LARGE`.
    pub(in crate::arena) size: usize,
    /// Less than a granule.
    pub(in crate::arena) align: usize,
    pub(in crate::arena) zeroed: bool,
}

impl Request {
    /// Whether a span has so few such blocks that those of many spans would meet in the same cache sets.
    pub(super) fn needs_colour(self) -> bool {
        self.size >= GRANULE
    }

    /// The length that holds about `bytes` of such blocks, with their tags and little to spare.
    fn span_for(self, bytes: usize) -> usize {
        let stride = (self.size + MIN_ALIGN).next_multiple_of(self.align.max(MIN_ALIGN));
        let colour = if self.needs_colour() { UNIT } else { 0 };
        (bytes.next_multiple_of(stride) + self.align + colour + SPAN_OVERHEAD).next_multiple_of(GRANULE)
    }
}

/// Takes a span for `request`, in a tree that has `tree_bytes` in spans.
pub(super) fn take_span(request: Request, tree_bytes: usize, trial: &mut Trial) -> Option<Span> {
    let least = request.span_for(1);
    let usual = request.span_for((tree_bytes / SPAN_SHARE).clamp(SPANS.0, SPANS.1));
    if let Some(span) = region::take_dirty(least, usual, GRANULE) {
        return Some(span);
    }
    let fill = (tree_bytes > 0 && huge_pages::are_allowed(0)).then(|| trial.fill(request.zeroed));
    let end = request.size.min(GRANULE);
    let dense = request.span_for((tree_bytes / DENSE_SPAN_SHARE).max(end * DENSE_SPAN_PER_END).clamp(SPANS.0, SPANS.1));
    if let Some(span) =
        (fill == Some(Fill::Filled)).then(|| trial.take_dense(dense, dense - end, request.zeroed)).flatten()
    {
        return Some(span);
    }
    let len = match fill {
        Some(Fill::Filled | Fill::Unknown) => request.span_for(SPANS.0),
        Some(Fill::Sparse) | None => {
            usual.max(request.span_for((tree_bytes / SPARSE_BLOCKS).min(least * SPARSE_BLOCKS)))
        }
    };
    let span = region::take_fresh(len, GRANULE).or_else(|| region::take_fresh(least, GRANULE))?;
    if fill.is_some() {
        trial.watch(span.address()..span.end() - end.min(span.len() / 2), request.zeroed);
    }
    Some(span)
}
