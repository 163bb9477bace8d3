//! The side of the lists that the arena's lock guards: their storage, and what steers their lengths.

use core::ptr::NonNull;

use super::Front;
use super::list::{GUARDS, Slot, Storage};
use crate::arena::class::{Class, Classes, USER_CLASSES};
use crate::region::{self, GRANULE, Pages, SpanList};

/// What one list grows to: trades what a thread keeps from others against trips to the back. It
/// holds the usual bytes or the usual blocks, whichever is more, within the bounds.
const USUAL_BYTES: usize = 16 << 10;
const USUAL_BLOCKS: usize = 32;
const MOST_BYTES: usize = 256 << 10;
const MOST_BLOCKS: usize = 256;
/// What it grows to for a thread that keeps asking again for what the list had to give back.
const LONG_BYTES: usize = 64 << 10;
const LONG_BLOCKS: usize = 2048 - GUARDS;
/// A list starts this long, in storage of that size, so that a quiet thread touches one page.
const FIRST_BLOCKS: usize = 16 - GUARDS;
/// The transfers of one kind in a row that make a long run.
const LONG_RUN: u8 = 3;

/// Why the owner came to the back.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(in crate::arena) enum Transfer {
    Refill = 0,
    Flush,
}

pub(in crate::arena) struct ListState {
    pub(in crate::arena) storage: Storage,
    /// How many blocks the list may hold now. It doubles with each transfer up to `usual`, and from there
    /// with each refill that follows a flush. It halves for `should_shrink`.
    pub(in crate::arena) capacity: u16,
    /// Zero until the list has grown at all.
    usual: u16,
    /// Whether it was a sweep or its thread's exit that last closed the list.
    pub(in crate::arena) should_shrink: bool,
    last_transfer: Transfer,
    /// The transfers in a row, before the last, that were of its kind.
    streak: u8,
    /// For a class of tree blocks: the new ones that are still to get the class's size, since one that was
    /// kept did not fit a request.
    pub(in crate::arena) rounds_up: u8,
}

impl ListState {
    const NEW: Self = Self {
        storage: Storage::NONE,
        capacity: 0,
        usual: 0,
        should_shrink: false,
        last_transfer: Transfer::Refill,
        streak: 0,
        rounds_up: 0,
    };

    /// Records a transfer, and returns whether it is part of a long run in one direction.
    pub(in crate::arena) fn note(&mut self, transfer: Transfer) -> bool {
        self.streak = if transfer == self.last_transfer { self.streak.saturating_add(1) } else { 0 };
        self.last_transfer = transfer;
        self.streak >= LONG_RUN - 1
    }

    /// The most blocks that a refill brings. Only frees fill a long list.
    pub(in crate::arena) fn batch(&self) -> usize {
        self.capacity.min(self.usual).into()
    }
}

fn usual_blocks(class: Class) -> usize {
    let size = class.size();
    (USUAL_BYTES / size).max(USUAL_BLOCKS).min(MOST_BYTES / size).clamp(2, MOST_BLOCKS)
}

/// Every list's state, and the granules that their slots are cut from. Valid when all zeroes.
#[repr(C)]
pub(in crate::arena) struct ListStates {
    /// The lists that are open, and those that were open since a sweep last emptied them. `open` is part of `in_use`.
    pub(in crate::arena) open: Classes,
    pub(in crate::arena) in_use: Classes,
    granules: SpanList,
    /// The bytes of the front granule that lists have.
    cut: usize,
    states: [ListState; USER_CLASSES],
}

impl ListStates {
    #[inline]
    pub(in crate::arena) fn of(&mut self, class: Class) -> &mut ListState {
        &mut self.states[class.user_index()]
    }

    /// The blocks in a list of `front`, whose states these are.
    #[inline]
    pub(in crate::arena) fn held(&self, front: &Front, class: Class) -> &'static [Slot] {
        front.list(class.kind()).held(&self.states[class.user_index()].storage)
    }

    /// Opens a list with the blocks of `keep`.
    ///
    /// # Safety
    /// The caller owns the front, and gives up those blocks, which fit the list's capacity.
    #[inline]
    pub(in crate::arena) unsafe fn open(&mut self, front: &Front, class: Class, keep: &[Slot]) {
        let state = self.of(class);
        // SAFETY: the caller is the owner, and a capacity is never more than the storage holds.
        unsafe { front.list(class.kind()).open(&mut state.storage, keep, state.capacity.into()) };
        self.open.insert(class);
        self.in_use.insert(class);
    }

    pub(in crate::arena) fn close(&mut self, front: &Front, class: Class) {
        front.list(class.kind()).close();
        self.open.remove(class);
    }

    pub(in crate::arena) fn bytes(&self) -> usize {
        self.granules.len() * GRANULE
    }

    /// Doubles a list's capacity ahead of a transfer, as far as its class and memory allow. The list's blocks
    /// may be left in its old storage, for the caller to open it with.
    #[inline]
    pub(in crate::arena) fn grow(&mut self, class: Class, transfer: Transfer) {
        let state = self.of(class);
        let was_too_short = (state.last_transfer, transfer) == (Transfer::Flush, Transfer::Refill);
        if state.capacity < state.usual || state.usual == 0 || was_too_short {
            self.double(class);
        }
    }

    fn double(&mut self, class: Class) {
        let state = self.of(class);
        let (usual, capacity, room) = (usual_blocks(class), usize::from(state.capacity), state.storage.slots().len());
        state.usual = usual as u16;
        let most = if capacity < usual { usual } else { (LONG_BYTES / class.size()).clamp(usual, LONG_BLOCKS) };
        let wanted = if room == 0 { FIRST_BLOCKS } else { capacity * 2 + 2 }.min(most);
        if wanted > room {
            let Some(slots) = self.cut(GUARDS + if room == 0 { wanted } else { most }) else { return };
            self.of(class).storage = Storage::new(slots);
        }
        self.of(class).capacity = wanted as u16;
    }

    #[cold]
    fn cut(&mut self, count: usize) -> Option<&'static [Slot]> {
        const { assert!((GUARDS + LONG_BLOCKS) * size_of::<usize>() <= GRANULE) };
        let len = count * size_of::<Slot>();
        if self.granules.len() == 0 || self.cut + len > GRANULE {
            self.granules.push_front(region::take_for_metadata()?);
            self.cut = 0;
        }
        let (span, end) = (self.granules.front()?, self.cut + len);
        // SAFETY: the range is in our span, and no other list has it.
        unsafe {
            if !Pages::around(span.address() + self.cut..span.address() + end).try_touch() {
                return None;
            }
            let slots = span.start().add(core::mem::replace(&mut self.cut, end)).cast();
            Some(NonNull::slice_from_raw_parts(slots, count).as_ref())
        }
    }

    /// Forgets all that the lists have learnt, and gives their slots back.
    ///
    /// # Safety
    /// The arena has no owner, and its lists are closed and empty.
    pub(in crate::arena) unsafe fn release(&mut self) {
        if self.granules.len() > 0 {
            self.states.iter_mut().for_each(|state| *state = ListState::NEW);
            region::release_all(core::iter::from_fn(|| self.granules.pop_front()));
        }
    }
}
