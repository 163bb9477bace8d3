//! The C runtime's allocator, by the calls that free a block without its alignment.

use core::ptr::NonNull;

use super::keeping_errno;

unsafe extern "C" {
    safe fn _aligned_malloc(size: usize, align: usize) -> Option<NonNull<u8>>;
    fn _aligned_realloc(block: NonNull<u8>, size: usize, align: usize) -> Option<NonNull<u8>>;
    fn _aligned_free(block: NonNull<u8>);
}

pub(crate) struct Malloc;

/// No such tool is known here.
pub(crate) fn has_checker() -> bool {
    false
}

impl Malloc {
    pub(crate) fn find(_may_be_hidden: bool) -> Option<Self> {
        Some(Self)
    }

    /// `size` is not zero.
    pub(crate) fn alloc(&self, size: usize, align: usize, is_zeroed: bool) -> Option<NonNull<u8>> {
        let block = keeping_errno(|| _aligned_malloc(size, align))?;
        // SAFETY: the block is ours, and holds `size` bytes.
        unsafe { block.write_bytes(0, if is_zeroed { size } else { 0 }) };
        Some(block)
    }

    /// # Safety
    /// The block is this allocator's, and has `align`. The caller uses only the result on success.
    pub(crate) unsafe fn realloc(
        &self,
        block: NonNull<u8>,
        _: usize,
        align: usize,
        new_size: usize,
    ) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { _aligned_realloc(block, new_size, align) })
    }

    /// # Safety
    /// The block is this allocator's, and the caller gives it up.
    pub(crate) unsafe fn free(&self, block: NonNull<u8>) {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { _aligned_free(block) });
    }

    /// Only C's calls ask, and avalloc is never `malloc` here.
    ///
    /// # Safety
    /// Nothing is required here.
    pub(crate) unsafe fn usable_size(&self, _: NonNull<u8>) -> usize {
        crate::os::process::abort()
    }
}
