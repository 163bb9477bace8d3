//! Moves long-lived values together, so that the thinly used pages around them can go back.
//!
//! When few of many blocks survive, each keeps a page alive, and no allocator can move it. A program can:
//! `&mut` proves that nobody else holds the address. Any thread may do so, a few values at a time, while
//! others work. The memory then goes back as all free memory does. Moved blocks keep their label and their budget.
//!
//! ```
//! use std::collections::HashMap;
//!
//! use avalloc::defrag;
//!
//! #[global_allocator]
//! static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
//!
//! fn compact(cache: &mut HashMap<u64, String>) {
//!     let stats = avalloc::stats();
//!     if stats.fragmented_bytes > stats.live_bytes / 2 {
//!         cache.values_mut().filter(|text| defrag::is_worth_moving(text.as_str())).for_each(defrag::relocate);
//!     }
//! }
//! # fn main() { compact(&mut HashMap::from([(1, "one".to_owned())])) }
//! ```
//!
//! With another global allocator, or where avalloc forwards to the system's, all this is harmless, and wins nothing.

/// Replaces `value` by a clone whose blocks lie on the fullest pages, and frees its old blocks without caching them.
///
/// Both exist for a moment, so call it on the entries of a large collection and not on the whole. It moves
/// what `clone` copies: nothing behind an `Arc`, and a `Vec` loses its spare capacity. If `clone` panics, the
/// value stays as it was.
///
/// ```
/// let mut names = vec!["Ada".to_owned(), "Grace".to_owned()];
/// names.iter_mut().for_each(avalloc::defrag::relocate);
/// assert_eq!(names, ["Ada", "Grace"]);
/// ```
pub fn relocate<T: Clone>(value: &mut T) {
    scope(|| *value = value.clone());
}

/// Runs `work`, during which this thread's new blocks go to the fullest pages, and those that it frees are
/// not cached. It is [`relocate`] for types that are not `Clone`.
///
/// Each such request takes a lock, so keep other work out of it. Scopes nest, and end if `work` panics.
///
/// ```
/// struct Session(std::sync::Mutex<u64>);
///
/// let session = Box::new(Session(7.into()));
/// let session = avalloc::defrag::scope(|| Box::new(*session));
/// assert_eq!(*session.0.lock().unwrap(), 7);
/// ```
pub fn scope<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(native)]
    let _moving = crate::engine::moving::Scope::begin();
    work()
}

/// Whether the block that holds `contents` keeps memory alive that is mostly empty.
///
/// Pass what lies on the heap: the `str` and not the `String`. It is a hint that never waits, and is `false`
/// for all that is not avalloc's.
pub fn is_worth_moving<T: ?Sized>(contents: &T) -> bool {
    #[cfg(native)]
    let is_among_holes = crate::arena::Arena::is_among_holes;
    #[cfg(not(native))]
    let is_among_holes = |_| false;
    size_of_val(contents) > 0 && is_among_holes(core::ptr::from_ref(contents).addr())
}
