//! Programs that nobody chose: each is made from a seed, and runs on the global allocator.
//!
//! The benchmark compares allocators on them. avalloc's `tests/programs` includes this module too, so it uses nothing
//! else of this crate.

mod blocks;
pub mod play;
pub mod program;
