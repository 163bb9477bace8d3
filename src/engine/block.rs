//! From an address that the program hands in to its block's tier and size, with the checks on the way.

use core::ptr::NonNull;

use crate::arena::{self, Class, MOST_ALIGNED, MOST_SMALL, Seal};
use crate::fault::{Fault, HARDENED};
use crate::region::huge::Huge;
use crate::region::{Entry, GRANULE, Granule, Kind};
use crate::thread;

/// A block that is in use, as far as this build can tell.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) block: NonNull<u8>,
    pub(super) entry: Entry,
    pub(super) usable: usize,
    has_layout: bool,
}

impl Found {
    /// Aborts unless a block in use starts at this address.
    #[inline]
    pub(super) fn live(block: NonNull<u8>) -> Self {
        Self::in_heap(block).unwrap_or_else(|| Fault::ForeignPointer.abort(block.addr().get()))
    }

    /// As `live`, but returns `None` for an address of which the heap knows nothing.
    #[inline]
    pub(super) fn in_heap(block: NonNull<u8>) -> Option<Self> {
        let granule = Granule::find(block.addr().get())?;
        let entry = granule.entry().get();
        // SAFETY: the kind says what the granule is.
        let usable = unsafe {
            match (entry.kind(), Class::of_slab(entry.kind())) {
                (_, Some(class)) => {
                    if HARDENED {
                        arena::expect_live_in_slab(granule, entry.kind(), block);
                    }
                    class.size()
                }
                (Kind::MIXED, _) => arena::expect_live_in_slab(granule, Kind::MIXED, block),
                (Kind::TREE | Kind::TREE_HEAD, _) => arena::expect_live_large(block),
                (Kind::HUGE | Kind::MAPPING, _) => match Huge::starting_in(granule, entry.kind()) {
                    huge if huge.start() == block => huge.usable_size(),
                    // A mapping need not start where its granule does.
                    huge if block.addr().get() < huge.addresses().start => return None,
                    _ => Fault::InteriorPointer.abort(block.addr().get()),
                },
                (Kind::NONE, _) => return None,
                (kind, _) => arena::reject(kind, block),
            }
        };
        Some(Self { block, entry, usable, has_layout: false })
    }

    /// As `live`, for a caller that gives the layout. A padded block counts as of the layout's class, as it
    /// does on the fast paths: a second free is caught only by the list that took the first.
    #[inline]
    pub(super) fn with_layout(block: NonNull<u8>, size: usize, align: usize) -> Self {
        let found = Self::live(block);
        if HARDENED {
            found.expect_layout(size, align);
        }
        let class = found.small_class().and_then(|_| Class::of_layout(size, align));
        Self { usable: class.map_or(found.usable, Class::size), has_layout: true, ..found }
    }

    /// Whether the page map and the block itself show that it is in use, and of `class`. That spares
    /// most frees a look at the slab, whose lines another thread may be writing.
    #[inline(always)]
    pub(super) fn is_plainly_live(block: NonNull<u8>, class: Class) -> bool {
        let address = block.addr().get();
        Granule::find(address).is_some_and(|granule| granule.entry().get().kind() == class.kind())
            && class.starts_block(address)
            // SAFETY: a block starts there.
            && unsafe { Seal::of(block) }.shows_use()
    }

    /// Whether this build needs no closer look at a block that is said to be of `class`.
    #[inline(always)]
    pub(super) fn needs_no_check(block: NonNull<u8>, class: Class) -> bool {
        !HARDENED || Self::is_plainly_live(block, class)
    }

    /// The list and the size of a block in a tree, if a list may keep it. Aborts if it is not in use.
    #[inline(always)]
    pub(super) fn cached_in_tree(block: NonNull<u8>) -> Option<(Class, usize)> {
        let kind = Granule::find(block.addr().get())?.entry().get().kind();
        // SAFETY: the kind says that it lies in a tree span.
        let usable =
            matches!(kind, Kind::TREE | Kind::TREE_HEAD).then(|| unsafe { arena::expect_live_large(block) })?;
        Some((Class::cached(usable)?, usable))
    }

    /// Aborts unless a block in use starts here, and a request of `class` could have got it.
    #[inline(never)]
    pub(super) fn expect_small(block: NonNull<u8>, class: Class) {
        Self::live(block).expect_class(class);
    }

    #[inline]
    fn expect_class(self, class: Class) {
        if self.small_class() != Some(class) {
            Fault::LayoutMismatch.abort(self.block.addr().get());
        }
    }

    /// Aborts unless a request with this layout could have got the block, or resized it.
    fn expect_layout(self, size: usize, align: usize) {
        if let Some(class) = Class::of_layout(size, align) {
            return self.expect_class(class);
        }
        // Room for growth, and rounding to a class, a granule or a huge page.
        let rounding = if self.huge().is_some() { 32 * GRANULE } else { MOST_ALIGNED.min(size + 2 * align) };
        // C's `aligned_alloc` may have been asked for a multiple of the alignment.
        let most = 2 * size.max(align) + rounding;
        if self.small_class().is_some() || !(size..=most).contains(&self.usable) || self.block.addr().get() % align != 0
        {
            Fault::LayoutMismatch.abort(self.block.addr().get());
        }
    }

    #[inline]
    pub(super) fn small_class(self) -> Option<Class> {
        let in_mixed = || (self.entry.kind() == Kind::MIXED).then(|| Class::for_malloc(self.usable))?;
        Class::of_slab(self.entry.kind()).or_else(in_mixed)
    }

    #[inline]
    pub(super) fn is_in_tree(self) -> bool {
        matches!(self.entry.kind(), Kind::TREE | Kind::TREE_HEAD)
    }

    /// The class of the list that may keep the block once it is free.
    #[inline]
    pub(super) fn list_class(self) -> Option<Class> {
        let class = match self.small_class() {
            Some(_) if self.usable <= MOST_SMALL => Class::small(self.usable, 1)?,
            Some(aligned) => aligned,
            None => return Class::cached(self.usable).filter(|_| self.huge().is_none()),
        };
        let is_slow_to_size = !self.has_layout && self.entry.kind() == Kind::MIXED;
        // SAFETY: the front is this thread's.
        let is_evicted = is_slow_to_size && unsafe { thread::front().should_evict_mixed(class, self.block.as_ptr()) };
        (!is_evicted).then_some(class)
    }

    #[inline]
    pub(super) fn huge(self) -> Option<Huge> {
        // SAFETY: a span or mapped block starts in a granule of these kinds.
        matches!(self.entry.kind(), Kind::HUGE | Kind::MAPPING)
            .then(|| unsafe { Huge::starting_in(Granule::of(self.block.addr().get()), self.entry.kind()) })
    }
}
