//! The standard library's `Allocator`, for all that has allocator-api2's.
//!
//! With allocator-api2's `nightly` feature the two are one trait, and a second implementation would be an error. No
//! `cfg` tells of that feature, so the types tell: these implementations apply only while the traits differ.

use core::alloc::{AllocError, Allocator, Layout};
use core::marker::PhantomData;
use core::ptr::NonNull;

use allocator_api2::alloc as api2;

use crate::pool::{Policy, Pool};

type Outcome = Result<NonNull<[u8]>, AllocError>;

/// Its constant `IS_STD` is the inherent one where that applies, and otherwise the trait's.
struct Error<T>(PhantomData<T>);

#[allow(dead_code, reason = "each build uses one of the two")]
impl Error<AllocError> {
    const IS_STD: bool = true;
}

#[allow(dead_code, reason = "each build uses one of the two")]
trait Otherwise {
    const IS_STD: bool = false;
}

impl<T> Otherwise for Error<T> {}

pub struct Traits<const ARE_ONE: bool>;
pub type BothTraits = Traits<{ Error::<api2::AllocError>::IS_STD }>;

/// A bound that can never hold must name a parameter, or the compiler refuses it.
pub trait Differ<'any> {}
impl Differ<'_> for Traits<false> {}

/// Each method calls allocator-api2's, on `$inner`.
macro_rules! methods {
    (|$this:ident| $inner:expr) => {
        #[inline]
        fn allocate(&$this, layout: Layout) -> Outcome {
            api2::Allocator::allocate($inner, layout).or(Err(AllocError))
        }

        #[inline]
        fn allocate_zeroed(&$this, layout: Layout) -> Outcome {
            api2::Allocator::allocate_zeroed($inner, layout).or(Err(AllocError))
        }

        #[inline]
        unsafe fn deallocate(&$this, block: NonNull<u8>, layout: Layout) {
            // SAFETY: the caller's promise.
            unsafe { api2::Allocator::deallocate($inner, block, layout) }
        }

        methods!(|$this| $inner, grow grow_zeroed shrink);
    };
    (|$this:ident| $inner:expr, $($resize:ident)+) => {$(
        #[inline]
        unsafe fn $resize(&$this, block: NonNull<u8>, old: Layout, new: Layout) -> Outcome {
            // SAFETY: the caller's promise.
            unsafe { api2::Allocator::$resize($inner, block, old, new) }.or(Err(AllocError))
        }
    )+};
}

// SAFETY: the traits ask the same of an implementation, and each method passes its caller's promises on.
unsafe impl<'buffer, P: Policy> Allocator for &Pool<'buffer, P>
where
    BothTraits: Differ<'buffer>,
    Self: api2::Allocator,
{
    methods!(|self| self);
}

#[cfg(feature = "std")]
mod with_std {
    use super::*;
    use crate::Avalloc;
    use crate::pool::SharedPool;

    // SAFETY: as for `&Pool`.
    unsafe impl<'buffer, P: Policy> Allocator for &SharedPool<'buffer, P>
    where
        BothTraits: Differ<'buffer>,
        Self: api2::Allocator,
    {
        methods!(|self| self);
    }

    /// `Avalloc` has no parameter for a bound to name, so an unused type takes its implementation instead.
    pub trait Choice {
        type Implementor;
    }

    impl Choice for Traits<false> {
        type Implementor = Avalloc;
    }

    impl Choice for Traits<true> {
        type Implementor = Self;
    }

    // SAFETY: as for `&Pool`.
    unsafe impl Allocator for <BothTraits as Choice>::Implementor {
        methods!(|self| &Avalloc);
    }
}
