//! The buffer of a pool that brings its own.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::NonNull;

use super::space::BUFFER_OVERHEAD;
use crate::Avalloc;

/// `Avalloc` serves this alignment straight from the region manager, so a pool pins no arena's span.
const REGION_ALIGN: usize = 64 << 10;

pub(super) struct OwnedBuffer {
    start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: it is the only owner of its memory, which any thread may give back to `Avalloc`.
unsafe impl Send for OwnedBuffer {}

impl OwnedBuffer {
    /// A buffer that gives a pool `capacity` bytes, rounded up to a multiple of 8.
    pub(super) fn for_capacity(capacity: usize) -> Option<Self> {
        let size = capacity.checked_next_multiple_of(8)?.checked_add(BUFFER_OVERHEAD)?;
        let layout = Layout::from_size_align(size, REGION_ALIGN).ok()?;
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { Avalloc.alloc(layout) })?;
        Some(Self { start, layout })
    }

    pub(super) fn bytes(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.start, self.layout.size())
    }
}

impl Drop for OwnedBuffer {
    fn drop(&mut self) {
        // SAFETY: it came from `Avalloc` with this layout.
        unsafe { Avalloc.dealloc(self.start.as_ptr(), self.layout) }
    }
}
