//! Best fit: a balanced tree for each size range, and a bitmap of those that are not empty.

use core::marker::PhantomData;

use super::bitmap::{BITS, Bitmap};
use super::tree::{Balance, Key, LEFT, Node, RIGHT, Tree};
use super::{Index, Visit};
use crate::heap::block::{Block, MAX_BLOCK};
use crate::heap::check::{Corruption, ensure};

/// How sizes divide into ranges: evenly at first, then in a fixed number of steps for each
/// doubling. The last range takes all that is larger.
pub(crate) trait Ranges {
    /// See `Index::GRANULE`.
    const GRANULE: usize;
    /// The width of the narrowest ranges, a power of two.
    const NARROWEST: usize;
    /// The ranges in each doubling, a power of two.
    const STEPS: usize;
}

/// `64 * WORDS` trees.
pub(crate) struct Forest<B, R, const WORDS: usize> {
    occupied: Bitmap<WORDS>,
    trees: [[Tree; BITS]; WORDS],
    rules: PhantomData<(B, R)>,
}

impl<B: Balance, R: Ranges, const WORDS: usize> Forest<B, R, WORDS> {
    #[inline]
    fn range_of(size: usize) -> usize {
        let units = size / R::NARROWEST;
        let doublings = (units | R::STEPS).ilog2() - R::STEPS.ilog2();
        (doublings as usize * R::STEPS + (units >> doublings)).min(WORDS * BITS - 1)
    }

    #[inline]
    fn tree(&self, range: usize) -> &Tree {
        &self.trees.as_flattened()[range]
    }

    #[inline]
    fn tree_mut(&mut self, range: usize) -> &mut Tree {
        &mut self.trees.as_flattened_mut()[range]
    }

    /// The least block in the ranges above `range`.
    #[inline]
    fn least_above(&self, range: usize) -> Option<Node> {
        let root = self.tree(self.occupied.least_from(range + 1)?).root?;
        Some(root.extreme(LEFT))
    }

    /// The least block whose key is not below `key`.
    #[inline]
    pub(crate) fn lower_bound(&self, key: Key) -> Option<Block> {
        if key.0 > MAX_BLOCK {
            return None;
        }
        let range = Self::range_of(key.0);
        let within = self.tree(range).lower_bound(key);
        within.or_else(|| self.least_above(range)).map(Node::block)
    }
}

impl<B: Balance, R: Ranges, const WORDS: usize> Index for Forest<B, R, WORDS> {
    const EMPTY: Self = Self { occupied: Bitmap::EMPTY, trees: [[Tree::EMPTY; BITS]; WORDS], rules: PhantomData };
    const GRANULE: usize = R::GRANULE;
    const MIN_BLOCK: usize = Node::BLOCK_BYTES.next_multiple_of(R::GRANULE);

    #[inline]
    unsafe fn insert(&mut self, block: Block, size: usize) {
        let range = Self::range_of(size);
        self.occupied.insert(range);
        // SAFETY: the caller hands the block over.
        let node = unsafe { Node::of(block) };
        self.tree_mut(range).insert::<B>(node, size);
    }

    #[inline]
    unsafe fn remove(&mut self, block: Block, size: usize) {
        let range = Self::range_of(size);
        let tree = self.tree_mut(range);
        // SAFETY: the block is in this tree.
        tree.remove::<B>(unsafe { Node::of(block) });
        let emptied = tree.root.is_none();
        self.occupied.remove_if(range, emptied);
    }

    #[inline]
    unsafe fn replace(&mut self, old: Block, old_size: usize, new: Block, new_size: usize) {
        let range = Self::range_of(old_size);
        if range == Self::range_of(new_size) {
            // SAFETY: `old` is in this tree, and the caller hands `new` over.
            let (from, to) = unsafe { (Node::of(old), Node::of(new)) };
            let towards = if new_size > old_size { RIGHT } else { LEFT };
            let is_beyond = |node: Node| (node.key() > (new_size, new.addr())) == towards;
            if from.neighbour(towards).is_none_or(is_beyond) {
                if from != to {
                    self.tree_mut(range).transplant(from, to);
                }
                return;
            }
        }
        // SAFETY: the caller's promises are those of these two.
        unsafe {
            self.remove(old, old_size);
            self.insert(new, new_size);
        }
    }

    #[inline]
    fn find(&self, size: usize) -> Option<Block> {
        self.lower_bound((size, 0))
    }

    unsafe fn find_next(&self, block: Block, _size: usize) -> Option<Block> {
        // SAFETY: the block is in a tree.
        let within = unsafe { Node::of(block) }.neighbour(RIGHT);
        let next = within.or_else(|| self.least_above(Self::range_of(block.free_size())));
        next.map(Node::block)
    }

    fn largest(&self) -> usize {
        let root = self.occupied.greatest().and_then(|range| self.tree(range).root);
        root.map_or(0, |root| root.extreme(RIGHT).key().0)
    }

    fn check(&self, visit: &mut Visit<'_>) -> Result<(), Corruption> {
        for (range, tree) in self.trees.as_flattened().iter().enumerate() {
            if self.occupied.contains(range) != tree.root.is_some() {
                return Err(Corruption {
                    what: "the bitmap disagrees with a tree",
                    address: (&raw const *tree).addr(),
                });
            }
            tree.check::<B>(&mut |block| {
                visit(block)?;
                let at_home = Self::range_of(block.free_size()) == range;
                ensure(at_home, "a block is in the wrong tree", block)
            })?;
        }
        Ok(())
    }
}
