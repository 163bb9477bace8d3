//! How a pool chooses among its free blocks.

use crate::heap::{AvlBalance, Forest, Index, List, Ranges, RedBlackBalance};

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
#[derive(Clone, Copy, Debug, Default)]
pub struct AvlBestFit;

/// The same block as [`AvlBestFit`] on every request, found in red-black trees in O(log n).
#[derive(Clone, Copy, Debug, Default)]
pub struct RedBlackBestFit;

/// The first free block that fits, found in a doubly linked list in O(n).
///
/// Its least block is a word smaller than the trees', and the pool itself is a few words.
#[derive(Clone, Copy, Debug, Default)]
pub struct FirstFit;

/// With `RANGE_WORDS`, ranges that reach 4 MiB.
pub(crate) struct PoolRanges;

impl Ranges for PoolRanges {
    const GRANULE: usize = 8;
    const NARROWEST: usize = 8;
    const STEPS: usize = 16;
}

/// 256 ranges. More would make trees smaller, and a `Pool` larger and slower to reset.
const RANGE_WORDS: usize = 4;

impl Policy for AvlBestFit {}
impl Indexed for AvlBestFit {
    type Index = Forest<AvlBalance, PoolRanges, RANGE_WORDS>;
}

impl Policy for RedBlackBestFit {}
impl Indexed for RedBlackBestFit {
    type Index = Forest<RedBlackBalance, PoolRanges, RANGE_WORDS>;
}

impl Policy for FirstFit {}
impl Indexed for FirstFit {
    type Index = List;
}
