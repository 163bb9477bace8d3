//! A binary search tree of free blocks, keyed by (size, address). A `Balance` keeps it shallow.
//!
//! Nodes know their parents, so a block that a merge meets leaves the tree without a search.

use core::hint::unreachable_unchecked;

use super::Visit;
use super::links::Links;
use crate::heap::block::Block;
use crate::heap::check::{Corruption, ensure};

/// A block's (size, address).
pub(super) type Key = (usize, usize);

/// Which child: `LEFT` or `RIGHT`. `!side` is the other.
pub(super) type Side = bool;
pub(super) const LEFT: Side = false;
pub(super) const RIGHT: Side = true;

const PARENT: usize = 2;
/// The bits of the parent link that hold the balance rule's mark: 0, 2 or 4. The lowest bit stays
/// clear, so that a link never passes for the tag of a block in use.
const MARK: usize = 6;

/// No balanced tree that fits in memory is this deep.
const MAX_DEPTH: usize = 128;

/// A rule that keeps a tree's height logarithmic, with one mark in each node. A new node has 0.
pub(crate) trait Balance {
    /// Restores the rule after `node` became a leaf.
    fn after_insert(tree: &mut Tree, node: Node);

    /// Restores the rule after a node was unlinked.
    fn after_remove(tree: &mut Tree, gap: Gap);

    /// The rank of `node` given those of its subtrees (0 if empty), unless it breaks the rule.
    fn rank(node: Node, left: usize, right: usize) -> Result<usize, &'static str>;
}

/// Where a node with at most one child was unlinked.
pub(crate) struct Gap {
    pub(super) parent: Node,
    pub(super) side: Side,
    /// The mark that the node had.
    pub(super) mark: usize,
}

/// A free block in a tree.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Node(Links<3>);

impl Node {
    pub(super) const BLOCK_BYTES: usize = Links::<3>::BLOCK_BYTES;

    /// # Safety
    /// As for `Links::of`.
    #[inline]
    pub(super) unsafe fn of(block: Block) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { Links::of(block) })
    }

    #[inline]
    pub(super) fn block(self) -> Block {
        self.0.block()
    }

    #[inline]
    pub(super) fn key(self) -> Key {
        (self.block().free_size(), self.block().addr())
    }

    #[inline]
    fn link(node: Option<Self>) -> *mut u8 {
        Links::to_link(node.map(|node| node.0))
    }

    #[inline]
    pub(super) fn child(self, side: Side) -> Option<Self> {
        // SAFETY: a tree links only its own nodes.
        unsafe { Links::from_link(self.0.get(usize::from(side))) }.map(Self)
    }

    /// # Safety
    /// There is a child on that side.
    #[inline]
    pub(super) unsafe fn known_child(self, side: Side) -> Self {
        match self.child(side) {
            Some(child) => child,
            // SAFETY: the caller's promise.
            None => unsafe { unreachable_unchecked() },
        }
    }

    #[inline]
    pub(super) fn parent(self) -> Option<Self> {
        // SAFETY: a tree links only its own nodes.
        unsafe { Links::from_link(self.0.get(PARENT).map_addr(|a| a & !MARK)) }.map(Self)
    }

    #[inline]
    pub(super) fn mark(self) -> usize {
        self.0.get(PARENT).addr() & MARK
    }

    #[inline]
    pub(super) fn set_mark(self, mark: usize) {
        let link = self.0.get(PARENT).map_addr(|a| a & !MARK | mark);
        self.0.set(PARENT, link);
    }

    #[inline]
    fn set_parent(self, parent: Option<Self>) {
        let link = Self::link(parent).map_addr(|a| a | self.mark());
        self.0.set(PARENT, link);
    }

    #[inline]
    fn set_child(self, side: Side, child: Option<Self>) {
        self.0.set(usize::from(side), Self::link(child));
    }

    #[inline]
    fn adopt(self, side: Side, child: Option<Self>) {
        self.set_child(side, child);
        if let Some(child) = child {
            child.set_parent(Some(self));
        }
    }

    #[inline]
    pub(super) fn side_of(self, child: Self) -> Side {
        self.child(RIGHT) == Some(child)
    }

    /// The last node on `side` of this subtree.
    #[inline]
    pub(super) fn extreme(mut self, side: Side) -> Self {
        while let Some(child) = self.child(side) {
            self = child;
        }
        self
    }

    /// The next node in key order, towards `side`.
    #[inline]
    pub(super) fn neighbour(mut self, side: Side) -> Option<Self> {
        if let Some(child) = self.child(side) {
            return Some(child.extreme(!side));
        }
        loop {
            let parent = self.parent()?;
            if parent.side_of(self) != side {
                return Some(parent);
            }
            self = parent;
        }
    }
}

/// Compares without a branch, which would be mispredicted at every other level.
#[inline]
fn precedes(a: Key, b: Key) -> bool {
    a.0 < b.0 + usize::from(a.1 < b.1)
}

/// One tree.
#[derive(Clone, Copy)]
pub(crate) struct Tree {
    pub(super) root: Option<Node>,
}

impl Tree {
    pub(super) const EMPTY: Self = Self { root: None };

    /// The least node whose key is not below `key`. Its size must be below `usize::MAX`.
    #[inline]
    pub(super) fn lower_bound(&self, key: Key) -> Option<Node> {
        let (mut best, mut at) = (None, self.root);
        while let Some(node) = at {
            let too_small = precedes(node.key(), key);
            best = if too_small { best } else { at };
            at = node.child(too_small);
        }
        best
    }

    #[inline]
    pub(super) fn insert<B: Balance>(&mut self, node: Node, size: usize) {
        let none = Node::link(None);
        let Some(mut parent) = self.root else {
            node.0.init([none; 3]);
            self.root = Some(node);
            return;
        };
        let key = (size, node.block().addr());
        let side = loop {
            let side = precedes(parent.key(), key);
            match parent.child(side) {
                Some(child) => parent = child,
                None => break side,
            }
        };
        node.0.init([none, none, Node::link(Some(parent))]);
        parent.set_child(side, Some(node));
        B::after_insert(self, node);
    }

    #[inline]
    pub(super) fn remove<B: Balance>(&mut self, node: Node) {
        let gap = match (node.child(LEFT), node.child(RIGHT)) {
            (Some(_), Some(right)) => {
                let heir = right.extreme(LEFT);
                let gap = self.unlink(heir, heir.child(RIGHT));
                self.transplant(node, heir);
                gap.map(|gap| Gap { parent: if gap.parent == node { heir } else { gap.parent }, ..gap })
            }
            (left, right) => self.unlink(node, left.or(right)),
        };
        if let Some(gap) = gap {
            B::after_remove(self, gap);
        }
    }

    /// Puts `node`'s only `child` in its place. A new root leaves no gap to repair.
    #[inline]
    fn unlink(&mut self, node: Node, child: Option<Node>) -> Option<Gap> {
        let Some(parent) = node.parent() else {
            self.root = child;
            child?.set_parent(None);
            return None;
        };
        let (side, mark) = (parent.side_of(node), node.mark());
        parent.adopt(side, child);
        Some(Gap { parent, side, mark })
    }

    /// Gives `old`'s place and mark to `new`, which is in no tree. Their links may overlap.
    #[inline]
    pub(super) fn transplant(&mut self, old: Node, new: Node) {
        let (parent, children) = (old.parent(), [old.child(LEFT), old.child(RIGHT)]);
        new.0.init([old.0.get(0), old.0.get(1), old.0.get(PARENT)]);
        self.redirect(parent, old, new);
        for child in children.into_iter().flatten() {
            child.set_parent(Some(new));
        }
    }

    /// Turns the link that leads down from `parent` to `old` towards `new`.
    #[inline]
    fn redirect(&mut self, parent: Option<Node>, old: Node, new: Node) {
        match parent {
            Some(parent) => parent.set_child(parent.side_of(old), Some(new)),
            None => self.root = Some(new),
        }
    }

    /// Lifts `child`, which is on `side` of `node`, above it. Marks stay with their nodes.
    #[inline]
    pub(super) fn rotate(&mut self, node: Node, side: Side, child: Node) {
        let parent = node.parent();
        node.adopt(side, child.child(!side));
        child.adopt(!side, Some(node));
        child.set_parent(parent);
        self.redirect(parent, node, child);
    }

    /// Checks links, order and balance.
    pub(super) fn check<B: Balance>(&self, visit: &mut Visit<'_>) -> Result<(), Corruption> {
        check_subtree::<B>(self.root, None, 0, &mut (0, 0), visit).map(drop)
    }
}

/// Returns the subtree's rank. `last` is the greatest key so far.
fn check_subtree<B: Balance>(
    top: Option<Node>,
    parent: Option<Node>,
    depth: usize,
    last: &mut Key,
    visit: &mut Visit<'_>,
) -> Result<usize, Corruption> {
    let Some(node) = top else { return Ok(0) };
    let block = node.block();
    visit(block)?;
    ensure(depth < MAX_DEPTH, "a tree is too deep", block)?;
    ensure(node.0.is_intact(), "a free block's links changed", block)?;
    ensure(node.parent() == parent, "a tree's links disagree", block)?;
    let left = check_subtree::<B>(node.child(LEFT), top, depth + 1, last, visit)?;
    ensure(*last < node.key(), "a tree is out of order", block)?;
    *last = node.key();
    let right = check_subtree::<B>(node.child(RIGHT), top, depth + 1, last, visit)?;
    B::rank(node, left, right).map_err(|what| Corruption::at(what, block))
}
