//! What lock-free lookups find has been written whole.

use std::ptr::{self, NonNull};

use super::{leak, model};
use crate::region::{Entry, EntryCell, Kind};
use crate::shadow::thread;
use crate::sync::{Cell, Once, OncePtr};

#[repr(align(256))]
struct Owner(#[expect(dead_code, reason = "gives it an address of its own")] u8);

/// One granule's records.
struct Leaf {
    entry: EntryCell,
    span_len: Cell<usize>,
}

impl Leaf {
    fn new() -> &'static Self {
        let leaf = leak(Self { entry: EntryCell::default(), span_len: Cell::new(0) });
        // loom sees only this write.
        leaf.span_len.set(0);
        leaf
    }
}

#[test]
fn a_lookup_that_finds_an_entry_sees_its_span() {
    model(3, || {
        let (leaf, owner) = (Leaf::new(), leak(Owner(0)));
        let publisher = thread::spawn(move || {
            leaf.span_len.set(1);
            leaf.entry.publish(Entry::owned(Kind::TREE_HEAD, NonNull::from(owner)));
        });
        let entry = leaf.entry.get();
        if entry != Entry::NONE {
            assert!(entry.kind() == Kind::TREE_HEAD && ptr::eq(entry.owner(), owner) && leaf.span_len.get() == 1);
        }
        publisher.join().unwrap();
    });
}

#[test]
fn threads_that_offer_a_leaf_agree_on_one_and_a_lookup_sees_it_whole() {
    model(3, || {
        let root = leak(OncePtr::<Leaf>::new());
        let look_up = || {
            // SAFETY: leaves are leaked.
            root.get().inspect(|leaf| assert!(unsafe { leaf.as_ref() }.span_len.get() == 0))
        };
        let offer = move || (root.set(NonNull::from(Leaf::new())), look_up().unwrap());
        let offers = [thread::spawn(offer), thread::spawn(offer)];
        let early = look_up();
        let [(first_won, first), (second_won, second)] = offers.map(|offer| offer.join().unwrap());
        assert!(first_won != second_won && first == second && early.is_none_or(|leaf| leaf == first));
    });
}

#[test]
fn the_start_runs_once_and_is_whole_when_it_is_done() {
    model(3, || {
        let (start, runs) = (leak(Once::new()), leak(Cell::new(0)));
        let ensure_started = || {
            if start.is_done() || start.run(|| runs.set(runs.get() + 1)) {
                assert_eq!(runs.get(), 1);
            }
        };
        let other = thread::spawn(ensure_started);
        ensure_started();
        other.join().unwrap();
        assert!(start.is_done());
    });
}
