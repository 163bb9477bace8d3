//! Memory for tables, straight from the kernel: sampling never enters the heap.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};

use crate::os::memory;

pub(crate) type MappedVec<T> = allocator_api2::vec::Vec<T, Mapped>;

#[derive(Clone, Copy)]
pub(crate) struct Mapped;

fn mapped_len(layout: Layout) -> usize {
    layout.size().max(1).next_multiple_of(memory::page_size())
}

// SAFETY: each block is a mapping of its own, which stays until it is deallocated.
unsafe impl Allocator for Mapped {
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        if layout.align() > memory::page_size() {
            return Err(AllocError);
        }
        let start = memory::map(mapped_len(layout)).ok_or(AllocError)?;
        Ok(NonNull::slice_from_raw_parts(start, layout.size()))
    }

    unsafe fn deallocate(&self, start: NonNull<u8>, layout: Layout) {
        // SAFETY: `allocate` mapped this range, and the caller is done with it.
        unsafe { memory::abandon(start, mapped_len(layout)) };
    }
}

/// Makes room for `more` values, or returns `None` if the kernel has no memory for them.
pub(crate) fn reserve<T>(list: &mut MappedVec<T>, more: usize) -> Option<()> {
    if list.capacity() - list.len() < more {
        // A mapping has a whole page anyway.
        list.try_reserve(more.max(memory::page_size() / size_of::<T>())).ok()?;
    }
    Some(())
}

/// Appends `values`, or returns `None` if the kernel has no memory for them.
#[cfg(feature = "profile")]
pub(crate) fn extend<T: Clone>(list: &mut MappedVec<T>, values: &[T]) -> Option<()> {
    reserve(list, values.len()).map(|()| list.extend_from_slice(values))
}

/// Appends `value`, or drops it and returns `None`.
pub(crate) fn push<T>(list: &mut MappedVec<T>, value: T) -> Option<()> {
    reserve(list, 1).map(|()| list.push(value))
}

/// As `vec![value; len]`.
#[cfg(feature = "profile")]
pub(crate) fn filled<T: Clone>(value: T, len: usize) -> Option<MappedVec<T>> {
    let mut list = MappedVec::new_in(Mapped);
    list.try_reserve_exact(len).ok()?;
    list.resize(len, value);
    Some(list)
}
