//! Plain memory. Two uses of an address fail the model unless both are reads, or one happens before the other.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;

use loom::cell::UnsafeCell;

use super::twins;
use crate::os::memory::{self, PAGE};

/// The addresses and pages that a model's threads may use.
const MOST_CELLS: usize = 192;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Address(usize),
    /// Whoever uses anything in a page reads this, and whoever replaces the page writes it.
    Page(usize),
}

pub(super) struct Twins {
    cells: Vec<UnsafeCell<()>>,
    indices: RefCell<BTreeMap<Place, usize>>,
}

impl Twins {
    pub(super) fn new() -> Self {
        Self { cells: (0..MOST_CELLS).map(|_| UnsafeCell::new(())).collect(), indices: RefCell::default() }
    }

    fn at(&self, place: Place) -> &UnsafeCell<()> {
        let mut indices = self.indices.borrow_mut();
        let next = indices.len();
        self.cells.get(*indices.entry(place).or_insert(next)).expect("the model needs more than MOST_CELLS")
    }

    pub(super) fn use_page(&self, address: usize) {
        if memory::is_mapped(address) {
            self.at(Place::Page(address / PAGE)).with(|_| ());
        }
    }
}

#[track_caller]
pub(crate) fn read(address: usize) {
    if let Some(twins) = twins() {
        twins.cells.use_page(address);
        twins.cells.at(Place::Address(address)).with(|_| ());
    }
}

#[track_caller]
pub(crate) fn write(address: usize) {
    if let Some(twins) = twins() {
        twins.cells.use_page(address);
        twins.cells.at(Place::Address(address)).with_mut(|_| ());
    }
}

/// Counts as a write to all that lies in these pages, atomics included.
pub(crate) fn replace_pages(range: Range<usize>) {
    if let Some(twins) = twins() {
        range.step_by(PAGE).for_each(|address| twins.cells.at(Place::Page(address / PAGE)).with_mut(|_| ()));
    }
}
