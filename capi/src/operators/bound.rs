//! The functions that the operators are defined by, as the dynamic loader has bound them.
//!
//! A program may replace any of them, and C++ then has the other operators call the replacement.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::objects;

macro_rules! bound {
    ($($name:ident = $symbol:literal: fn($($argument:ty),*) $(-> $result:ty)?;)+) => {
        #[repr(C)]
        pub struct Bound {
            $(pub $name: unsafe extern "C-unwind" fn($($argument),*) $(-> $result)?,)+
        }

        // In assembly, because the static library must not ask for the C++ names: Rust has no weak references.
        std::arch::global_asm!(
            ".pushsection .data.rel.ro.avalloc_bound,\"aw\"",
            ".p2align 3",
            ".globl avalloc_bound",
            ".hidden avalloc_bound",
            "avalloc_bound:",
            $(concat!(".quad ", $symbol),)+
            ".popsection",
        );

        /// Each function's terminated name, and its address.
        fn functions(bound: &Bound) -> impl Iterator<Item = (&'static str, usize)> {
            [$((concat!($symbol, "\0"), bound.$name as usize)),+].into_iter()
        }
    };
}

std::arch::global_asm!(
    ".weak _Znwm, _Znam, _ZnwmSt11align_val_t, _ZnamSt11align_val_t",
    ".weak _ZdlPv, _ZdaPv, _ZdlPvSt11align_val_t, _ZdaPvSt11align_val_t",
);

bound! {
    malloc = "malloc": fn(usize) -> *mut c_void;
    aligned_alloc = "aligned_alloc": fn(usize, usize) -> *mut c_void;
    free = "free": fn(*mut c_void);
    new = "_Znwm": fn(usize) -> *mut c_void;
    new_array = "_Znam": fn(usize) -> *mut c_void;
    new_aligned = "_ZnwmSt11align_val_t": fn(usize, usize) -> *mut c_void;
    new_array_aligned = "_ZnamSt11align_val_t": fn(usize, usize) -> *mut c_void;
    delete = "_ZdlPv": fn(*mut c_void);
    delete_array = "_ZdaPv": fn(*mut c_void);
    delete_aligned = "_ZdlPvSt11align_val_t": fn(*mut c_void, usize);
    delete_array_aligned = "_ZdaPvSt11align_val_t": fn(*mut c_void, usize);
}

unsafe extern "C" {
    static avalloc_bound: Bound;
    /// The linker's name for the start of this object.
    static __ehdr_start: u8;
}

/// Relaxed: they only say whether a shortcut may be taken, and whether anyone has looked.
static IS_SURVEYED: AtomicBool = AtomicBool::new(false);
static ARE_ALL_OURS: AtomicBool = AtomicBool::new(false);

/// Whether an operator may go straight to the heap.
#[inline(always)]
pub fn are_all_ours() -> bool {
    ARE_ALL_OURS.load(Relaxed)
}

/// The functions. The first call has the operators take their shortcut from then on, if nothing has been replaced.
///
/// # Safety
/// This is the shared library. In the static one, the C++ names may be null.
#[inline]
pub unsafe fn surveyed() -> &'static Bound {
    // SAFETY: the loader has filled it in, and it is read-only from then on.
    let bound = unsafe { &avalloc_bound };
    if !IS_SURVEYED.load(Relaxed) {
        survey(bound);
    }
    bound
}

#[cold]
fn survey(bound: &Bound) {
    // This library's code comes between its header and its data.
    let code = (&raw const __ehdr_start).addr()..(&raw const avalloc_bound).addr();
    let is_ours = |(name, address): (&str, usize)| {
        code.contains(&address)
            || CStr::from_bytes_with_nul(name.as_bytes())
                .is_ok_and(|name| objects::is_first_to_define(code.start, name))
    };
    IS_SURVEYED.store(true, Relaxed);
    ARE_ALL_OURS.store(functions(bound).all(is_ours), Relaxed);
}
