//! Blocks on their way to the arena that owns them.
//!
//! They travel in batches. A batch is stored in one of its freed blocks: the seal holds the link, and the
//! other words the addresses of the rest. The owner then misses its cache once for each batch, not each
//! block. Where blocks have room for few addresses, or in the hardened build none, the batch is stored in a
//! buffer, which the sender lends and the owner returns.

mod outbox;
mod queue;

use core::ptr::{self, NonNull};

pub(super) use outbox::Outbox;
pub(super) use queue::Queue;

use super::Arena;
use super::class::Class;
use super::front::Slot;
use super::seal::{self, Seal};
use crate::fault::{Fault, HARDENED};
use crate::region::{self, ADDRESS_LIMIT};

/// The most addresses in one batch: trades cache misses against the lines that a sender writes.
const MOST_ENTRIES: usize = 62;

/// A freed block in a chain. Its seal holds the next one's address, and above that a count.
#[derive(Clone, Copy)]
pub(super) struct Batch(NonNull<u8>);

impl Batch {
    /// # Safety
    /// The block is free, and the caller holds the chain that it is in, or is to go in.
    pub(super) unsafe fn at(block: NonNull<u8>) -> Self {
        Self(block)
    }

    pub(super) fn block(self) -> NonNull<u8> {
        self.0
    }

    fn seal(self) -> Seal {
        // SAFETY: `at`'s promise.
        unsafe { Seal::of(self.0) }
    }

    fn slots(self) -> NonNull<Slot> {
        self.0.cast().map_addr(|address| address.saturating_add(Seal::BYTES))
    }

    /// The block's only word, if it has no room for a seal. Such a batch has no entries.
    fn lone_word(self) -> Option<NonNull<usize>> {
        (region::lookup(self.0.addr().get()).kind() == Class::ONE_WORD.kind()).then(|| self.0.cast())
    }

    fn link(self, next: *mut u8, entries: u8) {
        if let Some(word) = self.lone_word() {
            // No seal says that it is in the queue already.
            if next == self.0.as_ptr() {
                Fault::DoubleFree.abort(next.addr());
            }
            // SAFETY: `at`'s promise.
            return unsafe { word.write(seal::encode(next.expose_provenance())) };
        }
        self.seal().set(next.expose_provenance() + usize::from(entries) * ADDRESS_LIMIT);
    }

    /// The next batch, and this one's entries, which stay readable until it is freed.
    pub(super) fn unpack(self) -> (Option<Self>, &'static [Slot]) {
        if let Some(word) = self.lone_word() {
            // SAFETY: `at`'s promise.
            let next = seal::encode(unsafe { word.read() });
            if next >= ADDRESS_LIMIT {
                Fault::WriteAfterFree.abort(word.addr().get());
            }
            return (NonNull::new(ptr::with_exposed_provenance_mut(next)).map(Self), &[]);
        }
        let value = self.seal().value();
        if !HARDENED {
            self.seal().clear();
        }
        let next = NonNull::new(ptr::with_exposed_provenance_mut(value % ADDRESS_LIMIT)).map(Self);
        // SAFETY: the sender filled that many slots.
        (next, unsafe { NonNull::slice_from_raw_parts(self.slots(), value / ADDRESS_LIMIT).as_ref() })
    }
}

#[inline]
fn capacity_in(class: Class) -> u8 {
    // An entry has no seal, so a write after free could change it unnoticed.
    let is_exposed = HARDENED && class != Class::INTERNAL;
    if is_exposed { 0 } else { (class.size() / size_of::<Slot>()).saturating_sub(Seal::WORDS).min(MOST_ENTRIES) as u8 }
}

impl Arena {
    /// Puts a chain on the queue. It runs from `newest` to `oldest`, which has that many entries.
    fn deliver(&self, newest: Batch, oldest: Batch, entries: u8) {
        self.note_mail(self.mailbox.queue.push(newest.0, |rest| oldest.link(rest, entries)));
    }
}

/// Sends one block home. It needs no arena of the caller's, and takes no lock.
///
/// # Safety
/// The caller gives up the block, which is `owner`'s.
pub(super) unsafe fn send_one(owner: &'static Arena, block: NonNull<u8>) {
    owner.deliver(Batch(block), Batch(block), 0);
}
