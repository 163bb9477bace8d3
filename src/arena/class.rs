//! Size classes.
//!
//! | Sizes | Steps | Blocks come from |
//! |---|---|---|
//! | to 64 bytes | 8 bytes | slabs |
//! | to 256 bytes | 16 bytes | slabs |
//! | to 4 KiB | ten to a doubling, closer at its start | slabs |
//! | to 16 KiB, aligned to more than 16 | four to a doubling | slabs, where alignment is free |
//! | to 256 KiB | four to a doubling, for the lists alone | the tree, at their own size |

use crate::fault::HARDENED;
use crate::heap::{MIN_ALIGN, WORD};
use crate::region::{GRANULE, Kind};

/// The largest block in a slab, unless it is aligned. Above it, a slab's unused end would cost too much.
pub(crate) const MOST_SMALL: usize = 4 << 10;
pub(crate) const MOST_ALIGNED: usize = 16 << 10;
/// The largest tree block that a front keeps: trades idle bytes against trips to the tree.
const MOST_CACHED: usize = 256 << 10;

/// One list for each `Kind` that is no slab, always closed, and then one for each size here.
#[rustfmt::skip]
const SIZES: &[u32] = &[
    0, 0, 0, 0, 0, 0, 0, 0, 0,
    // avalloc's own.
    512, 1024,
    8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 208, 224, 240, 256,
    272, 288, 304, 320, 352, 384, 416, 448, 480, 512,
    544, 576, 608, 640, 704, 768, 832, 896, 960, 1024,
    1088, 1152, 1216, 1280, 1408, 1536, 1664, 1792, 1920, 2048,
    2176, 2304, 2432, 2560, 2816, 3072, 3200, 3328, 3584, 3840, 4096,
    // Aligned.
    5120, 6144, 7168, 8192, 10240, 12288, 14336, 16384,
    // Tree blocks.
    5 << 10, 6 << 10, 7 << 10, 8 << 10, 10 << 10, 12 << 10, 14 << 10, 16 << 10,
    20 << 10, 24 << 10, 28 << 10, 32 << 10, 40 << 10, 48 << 10, 56 << 10, 64 << 10,
    80 << 10, 96 << 10, 112 << 10, 128 << 10, 160 << 10, 192 << 10, 224 << 10, 256 << 10,
];

pub(crate) const LISTS: usize = SIZES.len();
const FIRST_SLAB: usize = (Kind::FIRST_SLAB.0 / Kind::STEP) as usize;
const FIRST_USER: usize = FIRST_SLAB + 2;
const FIRST_CACHED: usize = LISTS - quarters_above_small(MOST_CACHED - 1) - 1;
const FIRST_ALIGNED: usize = FIRST_CACHED - quarters_above_small(MOST_ALIGNED - 1) - 1;
/// The classes that have slabs.
pub(crate) const SLAB_CLASSES: usize = FIRST_CACHED - FIRST_SLAB;
/// The classes that serve the program.
pub(super) const USER_CLASSES: usize = LISTS - FIRST_USER;

/// The quarters of a doubling that lie between `MOST_SMALL` and `last_byte`.
const fn quarters_above_small(last_byte: usize) -> usize {
    let doubling = last_byte.ilog2();
    (doubling - MOST_SMALL.ilog2()) as usize * 4 + (last_byte >> (doubling - 2)) % 4
}

/// In pairs, so that C's 16-byte steps need no rounding.
static BY_LAST_BYTE: [[Class; 2]; MOST_SMALL / MIN_ALIGN] = {
    let mut table = [[Class(0); 2]; MOST_SMALL / MIN_ALIGN];
    // A hardened block must have room for its seal.
    let (mut word, mut list) = (0, FIRST_USER + HARDENED as usize);
    while word < 2 * table.len() {
        list += (SIZES[list] as usize <= word * WORD) as usize;
        table[word / 2][word % 2] = Class::at(list);
        word += 1;
    }
    table
};

/// For each class: 2^32 over its size, rounded up, and the last offset at which a slab has room for a block.
static GRIDS: [(u32, u32); LISTS] = {
    let mut grids = [(0, 0); LISTS];
    let mut list = FIRST_SLAB;
    while list < FIRST_CACHED {
        grids[list] = (u32::MAX / SIZES[list] + 1, GRANULE as u32 - SIZES[list]);
        list += 1;
    }
    grids
};

/// A size class. A small class's blocks are aligned to every power of two that divides its size.
/// The value is the `Kind` of its slabs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(crate) struct Class(u16);

impl Class {
    /// Holds buffers for remote batches, and the bitmaps of slabs that have too many blocks for their descriptor.
    pub(super) const INTERNAL: Self = Self::at(FIRST_SLAB);
    /// Holds bitmaps of twice the size.
    pub(super) const INTERNAL_WIDE: Self = Self::at(FIRST_SLAB + 1);
    /// Its blocks have no room for a seal.
    pub(super) const ONE_WORD: Self = Self::at(FIRST_USER);

    const fn at(list: usize) -> Self {
        Self(list as u16 * Kind::STEP)
    }

    #[inline(always)]
    fn list(self) -> usize {
        usize::from(self.0 / Kind::STEP)
    }

    /// The class of a request that the fast paths serve. No bytes have none.
    #[inline(always)]
    pub(crate) fn small(size: usize, align: usize) -> Option<Self> {
        let last_byte = size.wrapping_sub(1) | (align - 1);
        BY_LAST_BYTE.as_flattened().get(last_byte / WORD).copied()
    }

    /// As `small`, at C's alignment.
    #[inline(always)]
    pub(crate) fn for_malloc(size: usize) -> Option<Self> {
        BY_LAST_BYTE.get(size.wrapping_sub(1) / MIN_ALIGN).map(|pair| pair[1])
    }

    /// The class of a request that slabs serve.
    #[inline]
    pub(crate) fn of_layout(size: usize, align: usize) -> Option<Self> {
        Self::small(size, align).or_else(|| {
            let last_byte = size.wrapping_sub(1) | (align - 1);
            (align > MIN_ALIGN && last_byte < MOST_ALIGNED)
                .then(|| Self::at(FIRST_ALIGNED + quarters_above_small(last_byte)))
        })
    }

    /// The list for a tree block that has `size` bytes, or that a request of that size gets. A tag leaves
    /// a block of the class's size a word more.
    #[inline(always)]
    pub(crate) fn cached(size: usize) -> Option<Self> {
        (MOST_SMALL < size && size <= MOST_CACHED + WORD)
            .then(|| Self::at(FIRST_CACHED + quarters_above_small((size - WORD - 1).max(MOST_SMALL))))
    }

    /// The class of the program's blocks in a granule of this kind.
    #[inline(always)]
    pub(crate) fn of_slab(kind: Kind) -> Option<Self> {
        (kind >= Self::ONE_WORD.kind()).then_some(Self(kind.0))
    }

    pub(super) fn with_slabs() -> impl DoubleEndedIterator<Item = Self> {
        (FIRST_SLAB..FIRST_CACHED).map(Self::at)
    }

    pub(super) fn with_lists() -> impl Iterator<Item = Self> {
        (FIRST_USER..LISTS).map(Self::at)
    }

    pub(super) fn of_slab_index(index: usize) -> Self {
        Self::at(FIRST_SLAB + index)
    }

    #[inline(always)]
    pub(crate) fn kind(self) -> Kind {
        Kind(self.0)
    }

    pub(super) fn has_list(self) -> bool {
        self >= Self::ONE_WORD
    }

    /// Whether it has slabs.
    #[inline]
    pub(crate) fn is_small(self) -> bool {
        self < Self::at(FIRST_CACHED)
    }

    #[inline]
    pub(crate) fn size(self) -> usize {
        // SAFETY: every class has a list.
        unsafe { *SIZES.get_unchecked(self.list()) as usize }
    }

    /// Whether a block starts at this address, in a slab of this class.
    #[inline(always)]
    pub(crate) fn starts_block(self, address: usize) -> bool {
        // SAFETY: every class has a list.
        let (reciprocal, last) = unsafe { *GRIDS.get_unchecked(self.list()) };
        let offset = (address % GRANULE) as u32;
        // The product's low half is the quotient's fraction.
        offset.wrapping_mul(reciprocal) < reciprocal && offset <= last
    }

    /// What each of a small class's blocks is aligned to.
    pub(crate) fn alignment(self) -> usize {
        1 << self.size().trailing_zeros()
    }

    /// The class that stands in for this small one in a mixed slab, whose blocks are multiples of 16 bytes.
    pub(super) fn padded(self) -> Self {
        Self::small(self.size(), MIN_ALIGN).unwrap_or(self)
    }

    #[inline]
    pub(crate) fn slab_index(self) -> usize {
        self.list() - FIRST_SLAB
    }

    #[inline]
    pub(super) fn user_index(self) -> usize {
        self.list() - FIRST_USER
    }
}

/// A set of the classes that have lists.
#[derive(Clone, Copy)]
pub(super) struct Classes(u128);

impl Classes {
    #[inline]
    pub(super) fn contains(self, class: Class) -> bool {
        self.0 >> class.list() & 1 != 0
    }

    #[inline]
    pub(super) fn insert(&mut self, class: Class) {
        const { assert!(LISTS <= u128::BITS as usize) };
        self.0 |= 1 << class.list();
    }

    pub(super) fn remove(&mut self, class: Class) {
        self.0 &= !(1 << class.list());
    }

    pub(super) fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl IntoIterator for Classes {
    type Item = Class;
    type IntoIter = Members;

    fn into_iter(self) -> Members {
        Members(self.0)
    }
}

pub(super) struct Members(u128);

impl Iterator for Members {
    type Item = Class;

    fn next(&mut self) -> Option<Class> {
        let first = (self.0 != 0).then(|| Class::at(self.0.trailing_zeros() as usize))?;
        self.0 &= self.0 - 1;
        Some(first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_and_the_end_of_a_slab_cost_under_an_eighth_from_256_bytes_up() {
        for size in 256..=MOST_SMALL {
            let blocks = GRANULE / Class::for_malloc(size).unwrap().size();
            assert!(GRANULE * 1000 <= blocks * size * 1115, "{blocks} of {size}");
        }
    }

    #[test]
    fn words_are_not_rounded_unless_c_asks() {
        for size in (if HARDENED { 16 } else { 8 }..=64).step_by(8) {
            assert_eq!(Class::small(size, 8).unwrap().size(), size);
        }
        assert!((0..=MOST_SMALL + 1).all(|size| Class::for_malloc(size) == Class::small(size, MIN_ALIGN)));
    }

    #[test]
    fn a_class_and_its_stand_in_keep_every_alignment() {
        for align in (0..=MOST_ALIGNED.ilog2()).map(|shift| 1 << shift) {
            for size in 1..=if align > MIN_ALIGN { MOST_ALIGNED } else { MOST_SMALL } {
                let class = Class::of_layout(size, align).unwrap();
                for block in [class.size(), class.padded().size()] {
                    assert!(class.is_small() && block >= size && block % align == 0, "{size} at {align} in {block}");
                }
            }
        }
    }

    #[test]
    fn blocks_start_at_the_multiples_of_their_size_that_leave_room() {
        for class in Class::with_slabs() {
            let starts = (0..GRANULE).filter(|offset| class.starts_block(7 * GRANULE + offset));
            assert!(starts.eq((0..GRANULE / class.size()).map(|index| index * class.size())), "{class:?}");
        }
    }

    #[test]
    fn a_tree_block_is_cached_in_the_class_of_its_request() {
        for size in MOST_SMALL + 1..=MOST_CACHED {
            let (class, usable) = (Class::cached(size).unwrap(), (size + WORD).next_multiple_of(MIN_ALIGN) - WORD);
            assert!(!class.is_small() && size <= class.size() + WORD && class.size() * 4 < size * 5, "{size}");
            assert_eq!(Class::cached(usable), Some(class));
        }
        assert_eq!([MOST_SMALL, MOST_CACHED + MIN_ALIGN].map(Class::cached), [None; 2]);
    }
}
