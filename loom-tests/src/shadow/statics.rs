//! Statics that each run makes anew. Unlike with loom's, their first use orders nothing.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::ptr;

std::thread_local! {
    static VALUES: RefCell<BTreeMap<usize, Box<dyn Any>>> = RefCell::default();
}

pub(super) fn reset() {
    VALUES.take();
}

pub(crate) struct PerRun<T>(pub(crate) fn() -> T);

impl<T: 'static> Deref for PerRun<T> {
    type Target = T;

    fn deref(&self) -> &T {
        let value: *const T = VALUES.with_borrow_mut(|values| {
            // The byte gives a value of no size an address of its own.
            let value = values.entry(ptr::from_ref(self).addr()).or_insert_with(|| Box::new((self.0(), 0_u8)));
            ptr::from_ref(&value.downcast_ref::<(T, u8)>().expect("each static has one type").0)
        });
        // SAFETY: it stays until the next run, which no model keeps a reference for.
        unsafe { &*value }
    }
}
