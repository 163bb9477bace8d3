//! The red-black rule: no red node has a red child, and every path down from a node meets the same
//! number of black ones. The root may have either colour.

use super::tree::{Balance, Gap, LEFT, Node, RIGHT, Tree};

const RED: usize = 0;
const BLACK: usize = 2;

/// Balances by colour.
pub(crate) struct RedBlackBalance;

#[inline]
fn if_red(node: Option<Node>) -> Option<Node> {
    node.filter(|node| node.mark() == RED)
}

impl Balance for RedBlackBalance {
    #[inline]
    fn after_insert(tree: &mut Tree, mut node: Node) {
        while let Some(mut parent) = if_red(node.parent()) {
            let Some(grandparent) = parent.parent() else {
                return parent.set_mark(BLACK);
            };
            let side = grandparent.side_of(parent);
            grandparent.set_mark(RED);
            if let Some(uncle) = if_red(grandparent.child(!side)) {
                parent.set_mark(BLACK);
                uncle.set_mark(BLACK);
                node = grandparent;
                continue;
            }
            if parent.side_of(node) != side {
                tree.rotate(parent, !side, node);
                parent = node;
            }
            tree.rotate(grandparent, side, parent);
            return parent.set_mark(BLACK);
        }
    }

    #[inline]
    fn after_remove(tree: &mut Tree, gap: Gap) {
        if gap.mark == RED {
            return;
        }
        // Paths through `side` of `parent` lack one black node.
        let (mut parent, mut side) = (gap.parent, gap.side);
        loop {
            if let Some(red) = if_red(parent.child(side)) {
                return red.set_mark(BLACK);
            }
            // SAFETY: paths through the other side have a black node more, so it is not empty.
            let sibling = unsafe { parent.known_child(!side) };
            if sibling.mark() == RED {
                tree.rotate(parent, !side, sibling);
                sibling.set_mark(BLACK);
                parent.set_mark(RED);
                continue;
            }
            let top = if let Some(far) = if_red(sibling.child(!side)) {
                far.set_mark(BLACK);
                sibling
            } else if let Some(near) = if_red(sibling.child(side)) {
                tree.rotate(sibling, side, near);
                near
            } else {
                sibling.set_mark(RED);
                let Some(above) = parent.parent() else {
                    return parent.set_mark(BLACK);
                };
                (parent, side) = (above, above.side_of(parent));
                continue;
            };
            tree.rotate(parent, !side, top);
            top.set_mark(parent.mark());
            return parent.set_mark(BLACK);
        }
    }

    fn rank(node: Node, left: usize, right: usize) -> Result<usize, &'static str> {
        let red_child = if_red(node.child(LEFT)).or(if_red(node.child(RIGHT)));
        match node.mark() {
            _ if left != right => Err("a red-black tree's black heights differ"),
            BLACK => Ok(left + 1),
            RED if red_child.is_none() => Ok(left),
            RED => Err("a red node has a red child"),
            _ => Err("a red-black node has no colour"),
        }
    }
}
