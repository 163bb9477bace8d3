//! From any address to its granule's records, in two steps and without a lock.

use core::ptr::NonNull;
use core::sync::atomic::AtomicU32;

use super::entry::{Entry, EntryCell, OncePtr};
use super::span::Descriptor;
use super::{ADDRESS_LIMIT, GRANULE};
use crate::os::memory;

/// The address space under one leaf: trades the root's size (1 MiB) against a leaf's (4.4 MiB).
/// Both are resident only where they are used.
const LEAF_REACH: usize = 1 << 31;
const LEAF_GRANULES: usize = LEAF_REACH / GRANULE;

/// Valid when all zeroes, and never unmapped. Three arrays, so that lookups stay dense in cache
/// and off the lines that owners write.
#[repr(C)]
struct Leaf {
    entries: [EntryCell; LEAF_GRANULES],
    page_states: [AtomicU32; LEAF_GRANULES],
    descriptors: [Descriptor; LEAF_GRANULES],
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

    #[inline(always)]
    pub(super) fn descriptor(self) -> &'static Descriptor {
        &self.leaf.descriptors[self.index]
    }
}

/// The entry for any address at all.
#[inline(always)]
pub(crate) fn lookup(address: usize) -> Entry {
    Granule::find(address).map_or(Entry::NONE, |granule| granule.entry().get())
}

/// Makes sure that the range has records. Returns false if there is no memory for them.
pub(super) fn cover(start: usize, len: usize) -> bool {
    let Some(slots) = ROOT.get(start / LEAF_REACH..=(start + len - 1) / LEAF_REACH) else { return false };
    slots.iter().all(|slot| slot.get().is_some() || SpareLeaf::new().map(|leaf| leaf.offer(slot)).is_some())
}

/// A leaf mapped ahead of a step that cannot be undone.
pub(super) struct SpareLeaf(NonNull<Leaf>);

impl SpareLeaf {
    pub(super) fn new() -> Option<Self> {
        memory::map(size_of::<Leaf>()).map(|leaf| Self(leaf.cast()))
    }

    /// Makes sure that `address` has records. The kernel maps nothing above `ADDRESS_LIMIT` unasked.
    pub(super) fn cover(self, address: usize) {
        self.offer(&ROOT[address / LEAF_REACH % ROOT.len()]);
    }

    fn offer(self, slot: &OncePtr<Leaf>) {
        if slot.set(self.0) {
            core::mem::forget(self);
        }
    }
}

impl Drop for SpareLeaf {
    fn drop(&mut self) {
        // SAFETY: the leaf was never published.
        unsafe { memory::abandon(self.0.cast(), size_of::<Leaf>()) };
    }
}

/// Gives back the pages that hold only descriptors of granules inside the range.
///
/// # Safety
/// The caller holds the range as one span, and passes it without its first and last granule.
pub(super) unsafe fn forget_descriptors(start: usize, end: usize) {
    let page = memory::page_size();
    let mut address = start;
    while address < end {
        let stop = end.min((address + 1).next_multiple_of(LEAF_REACH));
        // SAFETY: the range is in a span.
        let granule = unsafe { Granule::of(address) };
        let records = &granule.leaf.descriptors[granule.index..][..(stop - address) / GRANULE];
        let first = NonNull::from(records).cast::<u8>();
        let skip = first.addr().get().wrapping_neg() % page;
        let len = size_of_val(records).saturating_sub(skip) / page * page;
        if len > 0 {
            // SAFETY: descriptors inside a span are unused, all cells, and valid as zeroes.
            unsafe { memory::discard(first.add(skip), len) };
        }
        address = stop;
    }
}

/// Every granule that has an entry, in address order. For the heap checker.
pub(crate) fn entries() -> impl Iterator<Item = (usize, Entry)> {
    let leaves = (0..ROOT.len()).filter(|&slot| ROOT[slot].get().is_some());
    leaves
        .flat_map(|slot| (slot * LEAF_REACH..(slot + 1) * LEAF_REACH).step_by(GRANULE))
        .map(|address| (address, lookup(address)))
        .filter(|&(_, entry)| entry != Entry::NONE)
}
