//! From any address to its granule's records, in two steps and without a lock.

use core::ops::Range;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicU32};

use super::entry::{Entry, EntryCell};
use super::span::Descriptor;
use super::{ADDRESS_LIMIT, GRANULE};
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::paging;
use crate::sync::OncePtr;

/// The address space under one leaf, and under one table of descriptors. With the root they map about 1.2 MiB
/// for a small program, which `mlockall` counts. All are resident only where they are used.
const LEAF_REACH: usize = 1 << 31;
const TABLE_REACH: usize = 1 << 27;
const LEAF_GRANULES: usize = LEAF_REACH / GRANULE;
const TABLE_GRANULES: usize = TABLE_REACH / GRANULE;

type Table = [Descriptor; TABLE_GRANULES];

/// Valid when all zeroes, and never unmapped. Separate arrays, so that lookups stay dense in cache
/// and off the lines that owners write.
#[repr(C)]
struct Leaf {
    entries: [EntryCell; LEAF_GRANULES],
    page_states: [AtomicU32; LEAF_GRANULES],
    tables: [OncePtr<Table>; LEAF_REACH / TABLE_REACH],
    may_be_huge: [AtomicBool; LEAF_REACH / HUGE_PAGE],
}

static ROOT: [OncePtr<Leaf>; ADDRESS_LIMIT / LEAF_REACH] = [const { OncePtr::new() }; ADDRESS_LIMIT / LEAF_REACH];

/// One granule's records.
#[derive(Clone, Copy)]
pub(crate) struct Granule {
    leaf: &'static Leaf,
    index: usize,
}

impl Granule {
    /// `None` if avalloc never had memory near `address`.
    #[inline(always)]
    pub(crate) fn find(address: usize) -> Option<Self> {
        let leaf = ROOT.get(address / LEAF_REACH)?.get()?;
        // SAFETY: a published leaf is valid for ever.
        Some(Self { leaf: unsafe { leaf.as_ref() }, index: address / GRANULE % LEAF_GRANULES })
    }

    /// # Safety
    /// `address` is, or once was, in a span or at the start of a mapped block.
    #[inline(always)]
    pub(crate) unsafe fn of(address: usize) -> Self {
        // SAFETY: `cover` ran before such an address was handed out.
        unsafe { Self::find(address).unwrap_unchecked() }
    }

    #[inline(always)]
    pub(crate) fn entry(self) -> &'static EntryCell {
        &self.leaf.entries[self.index]
    }

    #[inline(always)]
    pub(super) fn page_state(self) -> &'static AtomicU32 {
        &self.leaf.page_states[self.index]
    }

    pub(super) fn may_be_huge(self) -> &'static AtomicBool {
        &self.leaf.may_be_huge[self.index * GRANULE / HUGE_PAGE]
    }

    /// This granule's descriptor, and those after it in its table.
    ///
    /// # Safety
    /// As for [`Granule::of`].
    #[inline(always)]
    pub(super) unsafe fn descriptors(self) -> &'static [Descriptor] {
        // SAFETY: `cover` made the table, which is valid for ever.
        let table = unsafe { self.leaf.tables[self.index / TABLE_GRANULES].get().unwrap_unchecked().as_ref() };
        &table[self.index % TABLE_GRANULES..]
    }
}

/// The entry for any address at all.
#[inline(always)]
pub(crate) fn lookup(address: usize) -> Entry {
    Granule::find(address).map_or(Entry::NONE, |granule| granule.entry().get())
}

/// Makes sure that the range has records. Returns false if there is no memory for them.
pub(super) fn cover(start: usize, len: usize) -> bool {
    let mut reaches = (start / TABLE_REACH * TABLE_REACH..start + len).step_by(TABLE_REACH);
    start + len <= ADDRESS_LIMIT && reaches.all(|address| cover_with(address, Blank::new, Blank::new).is_some())
}

fn cover_with(
    address: usize,
    new_leaf: impl FnOnce() -> Option<Blank<Leaf>>,
    new_table: impl FnOnce() -> Option<Blank<Table>>,
) -> Option<()> {
    let slot = &ROOT[address / LEAF_REACH % ROOT.len()];
    if slot.get().is_none() {
        new_leaf()?.offer(slot);
    }
    let granule = Granule::find(address)?;
    let slot = &granule.leaf.tables[granule.index / TABLE_GRANULES];
    if slot.get().is_none() {
        new_table()?.offer(slot);
    }
    Some(())
}

/// Zeroed records that are not part of the map yet.
struct Blank<T>(NonNull<T>);

impl<T> Blank<T> {
    const LEN: usize = size_of::<T>().next_multiple_of(GRANULE);

    fn new() -> Option<Self> {
        memory::map(Self::LEN).map(|start| Self(start.cast()))
    }

    /// Makes them part of it, unless another thread came first.
    fn offer(self, slot: &OncePtr<T>) {
        if slot.set(self.0) {
            core::mem::forget(self);
        }
    }
}

impl<T> Drop for Blank<T> {
    fn drop(&mut self) {
        // SAFETY: the records were never published.
        unsafe { memory::abandon(self.0.cast(), Self::LEN) };
    }
}

/// Records that are mapped ahead of a step that cannot be undone.
pub(super) struct SpareRecords(Blank<Leaf>, Blank<Table>);

impl SpareRecords {
    pub(super) fn new() -> Option<Self> {
        Some(Self(Blank::new()?, Blank::new()?))
    }

    /// Makes sure that `address` has records. The kernel maps nothing above `ADDRESS_LIMIT` unasked.
    pub(super) fn cover(self, address: usize) {
        cover_with(address, || Some(self.0), || Some(self.1));
    }
}

/// The address space whose descriptors share a page.
fn page_reach() -> usize {
    memory::page_size() / size_of::<Descriptor>() * GRANULE
}

/// Backs the page of an address's descriptor, if it has one, so that no fault comes under the region manager's lock.
fn prefault_descriptor(address: usize) {
    let first = Granule::find(address / page_reach() * page_reach());
    let table = first.and_then(|first| Some((first.leaf.tables[first.index / TABLE_GRANULES].get()?, first.index)));
    if let Some((table, index)) = table {
        // SAFETY: the table has that descriptor.
        paging::prefault(unsafe { table.cast::<Descriptor>().add(index % TABLE_GRANULES).cast() }, memory::page_size());
    }
}

/// The same for the ends of a new free run, and for where the next cuts will be.
pub(super) fn prefault_descriptors_of_run(run: Range<usize>) {
    let ahead = Some(run.start + page_reach()).filter(|address| run.contains(address));
    [run.start, run.end - GRANULE].into_iter().chain(ahead).for_each(prefault_descriptor);
}

/// The same for where the next cuts will be, after `taken` was cut from the front of a free run.
pub(super) fn prefault_descriptors_after(taken: Range<usize>) {
    if taken.len() < page_reach() && taken.start / page_reach() != taken.end / page_reach() {
        prefault_descriptor(taken.end + page_reach());
    }
}

/// Gives back the pages that hold only descriptors of granules in the range.
///
/// # Safety
/// The caller holds the range, and needs none of its descriptors.
pub(super) unsafe fn forget_descriptors(range: Range<usize>) {
    let page = memory::page_size();
    let mut address = range.start;
    while address < range.end {
        let stop = range.end.min((address + 1).next_multiple_of(TABLE_REACH));
        // SAFETY: the range is in a span.
        let records = &unsafe { Granule::of(address).descriptors() }[..(stop - address) / GRANULE];
        let first = NonNull::from(records).cast::<u8>();
        let skip = first.addr().get().wrapping_neg() % page;
        let len = size_of_val(records).saturating_sub(skip) / page * page;
        if len > 0 {
            // SAFETY: the descriptors are unused, all cells, and valid as zeroes.
            unsafe { memory::discard(first.add(skip), len) };
        }
        address = stop;
    }
}

/// Every granule that has an entry. For the heap checker.
pub(crate) fn entries() -> impl Iterator<Item = (usize, Entry)> {
    let leaves = ROOT.iter().enumerate().filter(|(_, leaf)| leaf.get().is_some());
    let addresses = leaves.flat_map(|(index, _)| (index * LEAF_REACH..(index + 1) * LEAF_REACH).step_by(GRANULE));
    addresses.map(|address| (address, lookup(address))).filter(|&(_, entry)| entry != Entry::NONE)
}
