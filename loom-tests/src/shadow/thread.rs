//! Threads, from whose first start to whose last `join` loom watches.

use std::cell::Cell;

use super::set_racing;
use crate::sync::statics;

statics! {
    static UNJOINED: Cell<usize> = Cell::new(0);
}

pub(crate) struct JoinHandle<T>(loom::thread::JoinHandle<T>);

pub(crate) fn spawn<T: 'static>(work: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    if UNJOINED.replace(UNJOINED.get() + 1) == 0 {
        set_racing(true);
    }
    JoinHandle(loom::thread::spawn(work))
}

impl<T> JoinHandle<T> {
    pub(crate) fn join(self) -> std::thread::Result<T> {
        let result = self.0.join();
        if UNJOINED.replace(UNJOINED.get() - 1) == 1 {
            set_racing(false);
        }
        result
    }
}
