//! Sampled guard pages: a few blocks lie beside pages that fault, and fault themselves once they are freed.
//!
//! Such a block is no part of the heap. `engine::guarded` decides which blocks they are.

mod report;
mod slots;
mod stack;
mod states;

use core::ptr::NonNull;
use std::sync::OnceLock;

use crate::os::profiling::faults::{self, Access};
use crate::sync::Once;
use report::Bug;
pub(crate) use slots::{MARGIN, fits};
use slots::{Slot, Slots};
use stack::Stack;

/// Set by one thread and only read by others, so nobody waits on it.
static SLOTS: OnceLock<&Slots> = OnceLock::new();

/// A new block, and where its slot's last block started, if it had one.
pub(crate) struct Placed {
    pub(crate) block: NonNull<u8>,
    pub(crate) forgotten: Option<usize>,
}

/// Takes a block that [`fits`], unless too many are live. It calls libc, where a wrapper may allocate.
#[inline(never)]
pub(crate) fn alloc(size: usize, align: usize) -> Option<Placed> {
    static MAPPED: Once = Once::new();
    MAPPED.run(|| _ = Slots::new().map(|slots| SLOTS.set(slots)));
    let placed = SLOTS.get()?.alloc(size, align, &Stack::here())?;
    faults::watch(inspect);
    Some(placed)
}

/// An address among the guarded blocks, which the program has passed to the allocator.
#[derive(Clone, Copy)]
pub(crate) struct Guarded {
    slot: Slot,
    address: usize,
}

impl Guarded {
    #[inline]
    pub(crate) fn find(block: NonNull<u8>) -> Option<Self> {
        let address = block.addr().get();
        Some(Self { slot: SLOTS.get()?.find(address)?, address })
    }

    fn abort(self, bug: Bug, address: usize) -> ! {
        let stack = Stack::here();
        report::abort(bug, address, self.slot.record, &|| stack.clone())
    }

    /// Aborts unless a live block starts here.
    pub(crate) fn size(self) -> usize {
        match self.slot.record.bytes() {
            bytes if bytes.start != self.address => self.abort(Bug::InteriorPointer, self.address),
            _ if !self.slot.is_live() => self.abort(Bug::UseAfterFree, self.address),
            bytes => bytes.len(),
        }
    }

    /// Aborts unless a live block starts here, and nothing beside it was written. It calls libc, as [`alloc`] does.
    ///
    /// # Safety
    /// The caller gives up the block.
    #[inline(never)]
    pub(crate) unsafe fn free(self) {
        if self.slot.record.bytes().start != self.address {
            self.abort(Bug::InteriorPointer, self.address);
        }
        if !self.slot.seize() {
            self.abort(Bug::DoubleFree, self.address);
        }
        faults::watch(inspect);
        // SAFETY: the slot is seized, and the caller gives up its block.
        unsafe {
            if let Some(address) = self.slot.stray_write() {
                self.abort(Bug::PastOverflow, address);
            }
            self.slot.free(&Stack::here());
        }
    }
}

/// Ends the process if the access was to a guarded block, or near one.
fn inspect(access: &Access) {
    let Some(slot) = SLOTS.get().and_then(|slots| slots.find(access.address)) else { return };
    let bytes = slot.record.bytes();
    // The slot of a live block faults inside it only for a jump there, or because the program has protected the page.
    let bug = match (slot.is_live(), bytes.contains(&access.address)) {
        _ if bytes.is_empty() => return,
        (true, true) => return,
        (true, false) => Bug::Overflow,
        (false, _) => Bug::UseAfterFree,
    };
    // SAFETY: this runs in the handler for that access.
    report::abort(bug, access.address, slot.record, &|| unsafe { Stack::of(access) })
}
