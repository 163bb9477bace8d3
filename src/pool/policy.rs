//! How a pool chooses among its free blocks.

use crate::heap::{AvlBalance, Bins, Forest, Index, List, Ranges, RedBlackBalance};

/// A way to choose among free blocks: [`AvlBestFit`], [`RedBlackBestFit`] or [`FirstFit`].
///
/// The trait is sealed.
#[allow(private_bounds)]
pub trait Policy: Indexed {}

/// The index that carries a policy out.
pub(crate) trait Indexed {
    type Index: Index;
}

/// The smallest free block that fits, found in AVL trees in O(log n). The default.
///
/// Free blocks below 1 KiB are in a list for each size instead, and are found in O(1).
#[derive(Clone, Copy, Debug, Default)]
pub struct AvlBestFit;

/// The same block as [`AvlBestFit`] on every request, with red-black trees in place of AVL trees.
#[derive(Clone, Copy, Debug, Default)]
pub struct RedBlackBestFit;

/// The first free block that fits, found in a doubly linked list in O(n).
///
/// The `Pool` value is then a few words, where the trees' is about 3 KiB.
#[derive(Clone, Copy, Debug, Default)]
pub struct FirstFit;

/// With `RANGE_WORDS`, ranges that reach 128 KiB.
pub(crate) struct PoolRanges;

impl Ranges for PoolRanges {
    const GRANULE: usize = 8;
    const NARROWEST: usize = 32;
    const STEPS: usize = 32;
}

/// 256 ranges. More would make trees smaller, and a `Pool` larger and slower to reset.
const RANGE_WORDS: usize = 4;

impl Policy for AvlBestFit {}
impl Indexed for AvlBestFit {
    type Index = Bins<Forest<AvlBalance, PoolRanges, RANGE_WORDS>>;
}

impl Policy for RedBlackBestFit {}
impl Indexed for RedBlackBestFit {
    type Index = Bins<Forest<RedBlackBalance, PoolRanges, RANGE_WORDS>>;
}

impl Policy for FirstFit {}
impl Indexed for FirstFit {
    type Index = List;
}
