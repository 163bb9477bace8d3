//! The AVL rule: the heights of a node's subtrees differ by at most one.

use super::tree::{Balance, Gap, LEFT, Node, RIGHT, Side, Tree};

/// The mark of a node whose subtrees are equally tall.
const EVEN: usize = 0;

/// The mark of a node whose subtree on `side` is the taller.
#[inline]
fn leaning(side: Side) -> usize {
    2 << usize::from(side)
}

/// Balances by height.
pub(crate) struct AvlBalance;

/// Repairs `node`, whose subtree on `side` is taller by two, and returns what takes its place.
/// That is `EVEN` exactly if the repair made the subtree shorter.
fn rebalance(tree: &mut Tree, node: Node, side: Side) -> Node {
    // SAFETY: the taller subtree is not empty.
    let child = unsafe { node.known_child(side) };
    if child.mark() == leaning(!side) {
        // SAFETY: `child` leans that way.
        let inner = unsafe { child.known_child(!side) };
        let lean = inner.mark();
        let away_from = |side| {
            if lean == leaning(side) { leaning(!side) } else { EVEN }
        };
        tree.rotate(child, !side, inner);
        tree.rotate(node, side, inner);
        node.set_mark(away_from(side));
        child.set_mark(away_from(!side));
        inner.set_mark(EVEN);
        return inner;
    }
    tree.rotate(node, side, child);
    if child.mark() == EVEN {
        child.set_mark(leaning(!side));
    } else {
        node.set_mark(EVEN);
        child.set_mark(EVEN);
    }
    child
}

impl Balance for AvlBalance {
    #[inline]
    fn after_insert(tree: &mut Tree, mut grown: Node) {
        while let Some(parent) = grown.parent() {
            let side = parent.side_of(grown);
            if parent.mark() == EVEN {
                parent.set_mark(leaning(side));
                grown = parent;
                continue;
            }
            if parent.mark() == leaning(side) {
                rebalance(tree, parent, side);
            } else {
                parent.set_mark(EVEN);
            }
            return;
        }
    }

    #[inline]
    fn after_remove(tree: &mut Tree, gap: Gap) {
        let (mut node, mut shrunk) = (gap.parent, gap.side);
        loop {
            if node.mark() == EVEN {
                return node.set_mark(leaning(!shrunk));
            } else if node.mark() == leaning(shrunk) {
                node.set_mark(EVEN);
            } else {
                node = rebalance(tree, node, !shrunk);
                if node.mark() != EVEN {
                    return;
                }
            }
            let Some(parent) = node.parent() else { return };
            (node, shrunk) = (parent, parent.side_of(node));
        }
    }

    fn rank(node: Node, left: usize, right: usize) -> Result<usize, &'static str> {
        let mark = match left.abs_diff(right) {
            0 => EVEN,
            1 => leaning(if left > right { LEFT } else { RIGHT }),
            _ => return Err("an AVL tree is out of balance"),
        };
        if node.mark() != mark {
            return Err("an AVL node's balance mark is wrong");
        }
        Ok(left.max(right) + 1)
    }
}
