//! Blocks on their way to the arena that owns them.
//!
//! They travel in carriers: freed blocks whose seal holds the link, and whose other words hold the
//! addresses of more blocks. The owner then misses its cache once for each carrier, not each block.
//! Blocks that carry few, or in the hardened build none, go in an envelope, which the sender lends and the
//! owner returns.

use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::Arena;
use super::class::Class;
use super::list::Slot;
use super::seal::Seal;
use crate::fault::HARDENED;
use crate::region::{self, ADDRESS_LIMIT, GRANULE};

/// The most addresses in one carrier: trades cache misses against the lines that a sender writes.
const MOST_PASSENGERS: usize = 62;
/// Blocks that carry fewer than this are worth an envelope.
const FEW_PASSENGERS: usize = 14;
/// The owners that one flush gathers blocks for at a time.
const OPEN_PARCELS: usize = 8;

/// Set when a thread has sent much, so that someone looks for owners that sleep. Relaxed: a hint.
static BACKLOG: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));

pub(super) fn note_backlog() {
    BACKLOG.store(true, Relaxed);
}

#[inline]
pub(crate) fn take_backlog() -> bool {
    BACKLOG.load(Relaxed) && BACKLOG.swap(false, Relaxed)
}

/// A freed block in a chain. Its seal holds the next one's address, and above that a count.
#[derive(Clone, Copy)]
pub(super) struct Carrier(NonNull<u8>);

impl Carrier {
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

    fn seats(self) -> NonNull<Slot> {
        // SAFETY: every block has room for a seal.
        unsafe { self.0.cast().add(Seal::WORDS) }
    }

    fn link(self, next: *mut u8, passengers: usize) {
        self.seal().set(next.expose_provenance() + passengers * ADDRESS_LIMIT);
    }

    /// The next carrier, and this one's passengers, which stay readable until it is freed.
    pub(super) fn unpack(self) -> (Option<Self>, &'static [Slot]) {
        let value = self.seal().value();
        if !HARDENED {
            self.seal().clear();
        }
        let next = NonNull::new(ptr::with_exposed_provenance_mut(value % ADDRESS_LIMIT)).map(Self);
        // SAFETY: the sender filled that many seats.
        (next, unsafe { NonNull::slice_from_raw_parts(self.seats(), value / ADDRESS_LIMIT).as_ref() })
    }
}

fn seats_in(class: Class) -> usize {
    // A passenger's address has no seal, so a write after free could change it unnoticed.
    let is_exposed = HARDENED && class != Class::INTERNAL;
    if is_exposed { 0 } else { (class.size() / size_of::<Slot>() - Seal::WORDS).min(MOST_PASSENGERS) }
}

/// A chain for one owner.
struct Parcel {
    owner: &'static Arena,
    /// With its passengers, once there is a newer one.
    oldest: Option<(Carrier, usize)>,
    newest: Carrier,
    /// The carrier that the newest is to point at, or null.
    previous: *mut u8,
    passengers: usize,
    seats: usize,
}

impl Parcel {
    fn new(owner: &'static Arena, newest: Carrier, seats: usize) -> Self {
        Self { owner, oldest: None, newest, previous: ptr::null_mut(), passengers: 0, seats }
    }

    /// Adds the blocks from `blocks[next]` on that lie in the first one's granule, and returns where it stopped.
    #[inline]
    fn add(
        &mut self,
        blocks: &[Slot],
        mut next: usize,
        seats: usize,
        mut envelope: impl FnMut(usize) -> Option<NonNull<u8>>,
    ) -> usize {
        let first = blocks[0].get().addr();
        let neighbour = |index: usize| blocks.get(index).map(Slot::get).filter(|block| block.addr() ^ first < GRANULE);
        loop {
            let (seated, mut passengers) = (self.newest.seats(), self.passengers);
            for block in (next..next + self.seats - passengers).map_while(neighbour) {
                // SAFETY: the carrier is ours, and has that many seats.
                unsafe { seated.add(passengers).write(Slot::new(block)) };
                (passengers, next) = (passengers + 1, next + 1);
            }
            self.passengers = passengers;
            let Some(block) = neighbour(next).and_then(NonNull::new) else { return next };
            // A chain that has got this long is likely to get longer.
            let wraps = seats < FEW_PASSENGERS && self.oldest.is_some();
            if let Some(envelope) = wraps.then(|| envelope(blocks.len() - next)).flatten() {
                self.extend(Carrier(envelope), seats_in(Class::INTERNAL));
            } else {
                self.extend(Carrier(block), seats);
                next += 1;
            }
        }
    }

    fn extend(&mut self, carrier: Carrier, seats: usize) {
        self.newest.link(self.previous, self.passengers);
        self.oldest.get_or_insert((self.newest, self.passengers));
        (self.previous, self.newest, self.passengers, self.seats) = (self.newest.0.as_ptr(), carrier, 0, seats);
    }

    fn send(self) {
        self.newest.link(self.previous, self.passengers);
        let (oldest, passengers) = self.oldest.unwrap_or((self.newest, self.passengers));
        if self.owner.remote.push(self.newest.0, |rest| oldest.link(rest, passengers)) {
            region::WORK.raise();
        }
    }
}

/// Sorts the blocks of one flush by owner, and sends them when it is dropped.
pub(super) struct Outbox {
    parcels: [Option<Parcel>; OPEN_PARCELS],
    seats: usize,
}

impl Outbox {
    pub(super) fn new(class: Class) -> Self {
        Self { parcels: [const { None }; OPEN_PARCELS], seats: seats_in(class) }
    }

    /// Takes the first of `blocks` and those after it in the same granule, and returns how many.
    /// `envelope` is told how many blocks are left.
    ///
    /// # Safety
    /// The caller gives up those blocks, which are `owner`'s and can serve the outbox's class, and
    /// any block that `envelope` returns, which is of `Class::INTERNAL`.
    #[inline]
    pub(super) unsafe fn add(
        &mut self,
        owner: &'static Arena,
        blocks: &[Slot],
        envelope: impl FnMut(usize) -> Option<NonNull<u8>>,
    ) -> usize {
        let place = &mut self.parcels[owner.number % OPEN_PARCELS];
        if let Some(evicted) = place.take_if(|parcel| !ptr::eq(parcel.owner, owner)) {
            evicted.send();
        }
        let carriers = usize::from(place.is_none());
        // SAFETY: a block is not null.
        let first = || Carrier(unsafe { NonNull::new_unchecked(blocks[0].get()) });
        place.get_or_insert_with(|| Parcel::new(owner, first(), self.seats)).add(blocks, carriers, self.seats, envelope)
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.parcels.iter_mut().filter_map(Option::take).for_each(Parcel::send);
    }
}

/// Sends one block home. It needs no arena of the caller's, and takes no lock.
///
/// # Safety
/// The caller gives up the block, which is `owner`'s.
pub(super) unsafe fn send_one(owner: &'static Arena, block: NonNull<u8>) {
    Parcel::new(owner, Carrier(block), 0).send();
}
