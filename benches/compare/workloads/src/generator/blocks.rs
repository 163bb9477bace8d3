//! Making, using and freeing one block of a group. A block starts with its size, so a table needs only its address.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::play::Observer;
use super::program::{Fill, Group, Make};

const PAGE: usize = 4096;
const STAMP: usize = size_of::<u64>();

/// A size, and above it a hash of that size.
fn stamp(size: usize) -> u64 {
    size as u64 | (size as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) & !u64::from(u32::MAX)
}

/// Owns a block of at least `STAMP` bytes.
pub struct Block<'a, O> {
    start: NonNull<u8>,
    layout: Layout,
    observer: &'a O,
}

fn layout(group: &Group, size: usize) -> Layout {
    let large_alignment = if size < PAGE { 64 } else { PAGE };
    Layout::from_size_align(size, if group.make == Make::Aligned { large_alignment } else { STAMP }).unwrap()
}

impl<'a, O: Observer> Block<'a, O> {
    /// None if the allocator refused.
    pub fn new(group: &Group, size: usize, observer: &'a O) -> Option<Self> {
        let take = |size| Self::take(layout(group, size), group.make == Make::Zeroed, observer);
        let used = match group.fill {
            Fill::Whole => size,
            Fill::Quarter => (size / 4).max(STAMP),
            Fill::FirstPage => size.min(PAGE),
        };
        let block = match group.make {
            Make::Plain | Make::Aligned => take(size)?.write(0, used),
            Make::Zeroed => take(size)?.read_zeroes(if group.reads { size } else { STAMP }).write(0, used),
            Make::Reserved => take(size.min(64))?.write(0, STAMP).resize(size)?.write(0, used),
            Make::Shrunk => take(4 * size)?.write(0, size).resize(size)?,
            Make::Doubled => {
                let mut filled = (size / 16).max(STAMP);
                let mut block = take(filled)?.write(0, filled);
                while filled < size {
                    block = block.resize(2 * filled)?.write(filled, size.min(2 * filled));
                    filled *= 2;
                }
                block
            }
        };
        Some(block)
    }

    fn take(layout: Layout, zeroed: bool, observer: &'a O) -> Option<Self> {
        // SAFETY: no size is zero.
        let start = unsafe { if zeroed { alloc::alloc_zeroed(layout) } else { alloc::alloc(layout) } };
        let Some(start) = NonNull::new(start) else {
            observer.refused(layout.size());
            return None;
        };
        assert!(start.addr().get() % layout.align() == 0, "a block is misaligned");
        observer.took(start.addr().get(), layout.size());
        Some(Self { start, layout, observer })
    }

    fn resize(mut self, size: usize) -> Option<Self> {
        let (old_start, old_size) = (self.start.addr().get(), self.layout.size());
        // SAFETY: the block is ours, and has this layout. The size is neither zero nor near `isize::MAX`.
        let Some(start) = NonNull::new(unsafe { alloc::realloc(self.start.as_ptr(), self.layout, size) }) else {
            self.observer.refused(size);
            self.free();
            return None;
        };
        // SAFETY: every block is stamped before it is resized, and `realloc` keeps its start.
        assert_eq!(unsafe { start.cast::<u64>().read_volatile() }, stamp(old_size), "`realloc` lost the contents");
        (self.start, self.layout) = (start, Layout::from_size_align(size, self.layout.align()).unwrap());
        self.observer.took(start.addr().get(), size);
        if start.addr().get() != old_start {
            self.observer.wrote(start.addr().get(), old_size.min(size));
        }
        self.observer.freed(old_start, old_size);
        Some(self.write(0, STAMP))
    }

    /// Writes to each KiB from `from` to `to`, and stamps the block.
    fn write(self, from: usize, to: usize) -> Self {
        assert!(from < to && to <= self.layout.size());
        // SAFETY: the offsets lie inside the block, which has the size and the alignment for a stamp.
        unsafe {
            (from..to).step_by(1024).chain([to - 1]).for_each(|offset| self.start.add(offset).write_volatile(1));
            self.start.cast::<u64>().write_volatile(stamp(self.layout.size()));
        }
        self.observer.wrote(self.start.addr().get() + from, to - from);
        self
    }

    fn read_zeroes(self, length: usize) -> Self {
        // SAFETY: the caller took this block zeroed, with at least `length` bytes.
        let is_zero = |offset| unsafe { self.start.add(offset).read_volatile() } == 0;
        assert!((0..length).step_by(PAGE).chain([length - 1]).all(is_zero), "a zeroed block is not zero");
        self.observer.read(length);
        self
    }

    pub fn into_raw(self) -> *mut u8 {
        self.start.as_ptr()
    }

    /// Checks its stamp.
    ///
    /// # Safety
    /// `start` is null, or came from `into_raw` on a block of `group` that has not been freed.
    pub unsafe fn from_raw(start: *mut u8, group: &Group, observer: &'a O) -> Option<Self> {
        let start = NonNull::new(start)?;
        // SAFETY: the block is live, and was stamped when it was made.
        let found = unsafe { start.cast::<u64>().read_volatile() };
        let size = found as u32 as usize;
        assert!(size >= STAMP && found == stamp(size), "a live block was overwritten");
        Some(Self { start, layout: layout(group, size), observer })
    }

    pub fn free(self) {
        // SAFETY: the block is ours, and has this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) };
        self.observer.freed(self.start.addr().get(), self.layout.size());
    }
}
