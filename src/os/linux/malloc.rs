//! The system's `malloc`. Its calls may come back into the allocator.
//!
//! They are inlined and made from no closure, since memcheck keeps only twelve frames of a stack, and in an unoptimised
//! build ours would push out the program's.

use core::ffi::{CStr, c_int, c_void};
use core::ptr::{self, NonNull};

pub(crate) use super::checkers::has_checker;
use super::{KeptErrno, keeping_errno};

/// The alignment of a block that is at least this large.
const ALIGN: usize = 16;

pub(crate) struct Malloc {
    malloc: unsafe extern "C" fn(usize) -> *mut c_void,
    calloc: unsafe extern "C" fn(usize, usize) -> *mut c_void,
    posix_memalign: unsafe extern "C" fn(*mut *mut c_void, usize, usize) -> c_int,
    realloc: unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void,
    free: unsafe extern "C" fn(*mut c_void),
    malloc_usable_size: unsafe extern "C" fn(*mut c_void) -> usize,
}

/// The function that this object's own of that name hides. A static program has none.
///
/// # Safety
/// `Function` is a pointer to a function of its type.
pub(crate) unsafe fn next_definition<Function>(name: &CStr) -> Option<Function> {
    if cfg!(target_feature = "crt-static") {
        return None;
    }
    // SAFETY: the name is terminated, and the type is the caller's promise.
    unsafe {
        let address = NonNull::new(keeping_errno(|| libc::dlsym(libc::RTLD_NEXT, name.as_ptr())))?;
        Some(core::mem::transmute_copy(&address))
    }
}

impl Malloc {
    /// `may_be_hidden` says that this object may define those names itself.
    pub(crate) fn find(may_be_hidden: bool) -> Option<Self> {
        if !may_be_hidden {
            use libc::{calloc, free, malloc, malloc_usable_size, posix_memalign, realloc};
            return Some(Self { malloc, calloc, posix_memalign, realloc, free, malloc_usable_size });
        }
        // SAFETY: the fields have the types that C gives those names.
        unsafe {
            Some(Self {
                malloc: next_definition(c"malloc")?,
                calloc: next_definition(c"calloc")?,
                posix_memalign: next_definition(c"posix_memalign")?,
                realloc: next_definition(c"realloc")?,
                free: next_definition(c"free")?,
                malloc_usable_size: next_definition(c"malloc_usable_size")?,
            })
        }
    }

    /// `size` is not zero.
    #[inline(always)]
    pub(crate) fn alloc(&self, size: usize, align: usize, is_zeroed: bool) -> Option<NonNull<u8>> {
        let _errno = KeptErrno::new();
        // SAFETY: the calls take any size, and the alignment is a power of two of at least a word.
        unsafe {
            if align <= ALIGN.min(size) {
                return NonNull::new(if is_zeroed { (self.calloc)(1, size) } else { (self.malloc)(size) }.cast());
            }
            let mut block = ptr::null_mut();
            let has_failed = (self.posix_memalign)(&raw mut block, align.max(ALIGN), size) != 0;
            let block = NonNull::new(block.cast::<u8>()).filter(|_| !has_failed)?;
            block.write_bytes(0, if is_zeroed { size } else { 0 });
            Some(block)
        }
    }

    /// # Safety
    /// The block is this allocator's, has `align`, and holds `size` bytes. The caller uses only the result on success.
    #[inline(always)]
    pub(crate) unsafe fn realloc(
        &self,
        block: NonNull<u8>,
        size: usize,
        align: usize,
        new_size: usize,
    ) -> Option<NonNull<u8>> {
        let _errno = KeptErrno::new();
        // SAFETY: the caller's promise, and both blocks hold what is copied.
        unsafe {
            if align <= ALIGN.min(new_size) {
                return NonNull::new((self.realloc)(block.as_ptr().cast(), new_size).cast());
            }
            let new = self.alloc(new_size, align, false)?;
            block.copy_to_nonoverlapping(new, size.min(new_size));
            self.free(block);
            Some(new)
        }
    }

    /// # Safety
    /// The block is this allocator's, and the caller gives it up.
    #[inline(always)]
    pub(crate) unsafe fn free(&self, block: NonNull<u8>) {
        let _errno = KeptErrno::new();
        // SAFETY: the caller's promise.
        unsafe { (self.free)(block.as_ptr().cast()) }
    }

    /// # Safety
    /// The block is this allocator's, and the caller's.
    pub(crate) unsafe fn usable_size(&self, block: NonNull<u8>) -> usize {
        // SAFETY: the caller's promise.
        unsafe { (self.malloc_usable_size)(block.as_ptr().cast()) }
    }
}
