//! Whether a block that the program hands in is in use, as far as its slab, its tag and its seal tell.

use core::ptr::NonNull;

use super::class::Class;
use super::seal::Seal;
use super::slabs::{Mixed, Slab};
use crate::fault::{Fault, HARDENED};
use crate::heap;
use crate::region::{self, Granule, Kind};

/// Aborts for a block whose granule, of this kind, holds no block of the program's.
#[cold]
pub(crate) fn reject(kind: Kind, block: NonNull<u8>) -> ! {
    // Not `TAKEN`, which also marks the end of a live huge block.
    let was_freed = matches!(kind, Kind::DIRTY_RUN | Kind::CLEAN_RUN);
    if was_freed { Fault::DoubleFree } else { Fault::ForeignPointer }.abort(block.addr().get())
}

/// Whether a granule of this kind is a slab of the program's blocks.
#[inline]
pub(crate) fn is_slab(kind: Kind) -> bool {
    kind == Kind::MIXED || Class::of_slab(kind).is_some()
}

/// Aborts unless the block is in use, as far as its slab and its seal tell. Returns its size.
///
/// # Safety
/// The block lies in `granule`, which is a slab of this kind.
#[inline]
pub(crate) unsafe fn expect_live_in_slab(granule: Granule, kind: Kind, block: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise; past the first check, a block starts there.
    unsafe {
        let slab = Slab::in_granule(granule);
        let size = match (kind == Kind::MIXED).then(|| Mixed::of(slab)).flatten() {
            Some(mixed) => mixed.live_size(block.addr().get()),
            None => slab.live_size(block.addr().get()),
        };
        if size >= Seal::BYTES {
            Seal::of(block).expect_unset();
        }
        size
    }
}

/// Aborts unless the block is in use, and returns its usable size.
///
/// # Safety
/// The block lies in a tree span.
#[inline(always)]
pub(crate) unsafe fn expect_live_large(block: NonNull<u8>) -> usize {
    let address = block.addr().get();
    // Its tag would be read from outside the span.
    let starts_span = address % region::GRANULE == 0 && region::lookup(address).kind() == Kind::TREE_HEAD;
    if address % heap::MIN_ALIGN != 0 || starts_span {
        Fault::InteriorPointer.abort(address);
    }
    // SAFETY: the caller's promise; past the first check, a block starts there.
    unsafe {
        heap::verify_live(block);
        Seal::of(block).expect_unset();
        heap::usable_size(block)
    }
}

/// Whether the blocks in a list of `class` carry a seal.
#[inline(always)]
pub(crate) fn is_sealed(class: Class) -> bool {
    HARDENED || !class.is_small()
}
