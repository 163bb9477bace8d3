//! Gives loom a twin of each atomic and cell, found by its address.
//!
//! loom's own types cannot be statics, lie in zeroed pages or be wiped, and the shipped ones do all three. So those in
//! `sync` have the real layout, and what is stored in an atomic is kept here, for one run of one model.
//!
//! While a model has only its main thread there are no twins, so setting it up and checking it cost loom nothing.

pub(crate) mod cells;
pub(crate) mod statics;
pub(crate) mod thread;
pub(crate) mod words;

use std::cell::RefCell;
use std::rc::Rc;

use loom::sync::atomic::{AtomicBool, Ordering, Ordering::Relaxed};

/// Made before the second thread, so that a twin's first use orders nothing.
struct Twins {
    words: words::Twins,
    cells: cells::Twins,
    fences: Turns,
}

std::thread_local! {
    /// loom runs all the threads of a model on one of the system's.
    static TWINS: RefCell<Option<Rc<Twins>>> = RefCell::default();
}

/// `None` too once the model has failed, since it has no scheduler left.
fn twins() -> Option<Rc<Twins>> {
    TWINS.with_borrow(Clone::clone).filter(|_| !std::thread::panicking())
}

fn set_racing(is_racing: bool) {
    let make = || Twins { words: words::Twins::new(), cells: cells::Twins::new(), fences: Turns::default() };
    TWINS.set(is_racing.then(make).map(Rc::new));
}

/// Forgets the last run.
pub(crate) fn reset() {
    set_racing(false);
    words::reset();
    statics::reset();
}

/// loom tries another schedule only where an operation conflicts with the last one on the same atomic, so a thread's
/// own load hides another's from its next store. And a fence conflicts with nothing. So each operation first takes a
/// turn, which conflicts with every other turn.
#[derive(Default)]
struct Turns(AtomicBool);

impl Turns {
    /// The exchange always fails, so it orders no memory.
    fn take(&self) {
        let _ = self.0.compare_exchange(true, true, Relaxed, Relaxed);
    }
}

pub(crate) fn fence(order: Ordering) {
    if let Some(twins) = twins() {
        twins.fences.take();
        loom::sync::atomic::fence(order);
    }
}
