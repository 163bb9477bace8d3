//! allocator-api2's `Allocator` for a pool. An empty block takes no room, and is never the pool's.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use allocator_api2::alloc::{AllocError, Allocator};

use super::{Policy, Pool};

pub(super) type Allocated = Result<NonNull<[u8]>, AllocError>;

#[inline]
fn with_size(block: Option<NonNull<u8>>, layout: Layout) -> Allocated {
    block.map(|block| NonNull::slice_from_raw_parts(block, layout.size())).ok_or(AllocError)
}

impl<P: Policy> Pool<'_, P> {
    /// # Safety
    /// `block` is a live block of this pool, and has the layout `old`.
    #[inline]
    unsafe fn reallocate(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the caller's promise.
        unsafe {
            if old.size() == 0 || new.size() == 0 {
                return self.allocate(new).inspect(|_| self.deallocate(block, old));
            }
            with_size(self.change(|space| space.realloc(block, old, new)), new)
        }
    }
}

// SAFETY: a block lies in the buffer, and stays valid until it is freed or the pool is reset or
// dropped. Those two need the pool itself, so every copy of this reference has ended by then.
unsafe impl<P: Policy> Allocator for &Pool<'_, P> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Allocated {
        let block = match layout.size() {
            0 => NonNull::new(ptr::without_provenance_mut(layout.align())),
            _ => self.change(|space| space.alloc(layout)),
        };
        with_size(block, layout)
    }

    #[inline]
    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        if layout.size() != 0 {
            // SAFETY: the trait's caller promises a live block with this layout.
            self.change(|space| unsafe { space.free(block, layout) });
        }
    }

    #[inline]
    unsafe fn grow(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the trait's caller promises a live block with this layout.
        unsafe { self.reallocate(block, old, new) }
    }

    #[inline]
    unsafe fn grow_zeroed(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: as for `grow`, which returns a block of `new.size() >= old.size()` bytes.
        unsafe {
            let grown = self.grow(block, old, new)?;
            grown.cast::<u8>().add(old.size()).write_bytes(0, new.size() - old.size());
            Ok(grown)
        }
    }

    #[inline]
    unsafe fn shrink(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the trait's caller promises a live block with this layout.
        unsafe { self.reallocate(block, old, new) }
    }
}
