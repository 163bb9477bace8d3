//! Each granule's records, in one flat table.

use std::sync::atomic::Ordering;

use super::GRANULE;
use super::entry::{Entry, EntryCell};
use super::span::Descriptor;
use crate::os::memory::{self, SPACE};
use crate::sync::{Cell, statics};

const GRANULES: usize = SPACE / GRANULE;

/// Only a span's holder uses it, so loom checks it as plain memory.
pub(super) struct PageState(Cell<u32>);

impl PageState {
    pub(super) fn load(&self, _: Ordering) -> u32 {
        self.0.get()
    }

    pub(super) fn store(&self, state: u32, _: Ordering) {
        self.0.set(state);
    }
}

struct Records {
    entries: [EntryCell; GRANULES],
    page_states: [PageState; GRANULES],
    descriptors: [Descriptor; GRANULES],
}

statics! {
    // SAFETY: each part is valid when all zeroes.
    static RECORDS: Box<Records> = unsafe { Box::from_raw(std::alloc::alloc_zeroed(std::alloc::Layout::new::<Records>()).cast()) };
}

#[derive(Clone, Copy)]
pub(crate) struct Granule(&'static Records, usize);

impl Granule {
    pub(crate) fn find(address: usize) -> Option<Self> {
        memory::is_mapped(address).then(|| Self(&RECORDS, address % SPACE / GRANULE))
    }

    pub(crate) unsafe fn of(address: usize) -> Self {
        Self::find(address).expect("the address is not avalloc's")
    }

    pub(crate) fn entry(self) -> &'static EntryCell {
        &self.0.entries[self.1]
    }

    pub(super) fn page_state(self) -> &'static PageState {
        &self.0.page_states[self.1]
    }

    pub(super) unsafe fn descriptors(self) -> &'static [Descriptor] {
        &self.0.descriptors[self.1..]
    }
}

pub(crate) fn lookup(address: usize) -> Entry {
    Granule::find(address).map_or(Entry::NONE, |granule| granule.entry().get())
}

pub(crate) fn entries() -> impl Iterator<Item = (usize, Entry)> {
    memory::mapped().step_by(GRANULE).map(|address| (address, lookup(address)))
}
