//! avalloc's concurrent code under loom. Run it with `cargo test --manifest-path loom-tests/Cargo.toml`.
//!
//! Each `#[path]` names code that ships: whole arenas, with their real size classes, slabs and trees. The other
//! modules stand in for what lies below: `sync` for the processor, `os` for the kernel, `region` for the region manager.
#![cfg(test)]
#![allow(dead_code, unused_imports, reason = "the shipped files hold more than the models use")]

mod accounts;
#[path = "../../src/arena/mod.rs"]
mod arena;
mod fault;
#[path = "../../src/profiler/guard/states.rs"]
mod guard_states;
#[path = "../../src/heap/mod.rs"]
mod heap;
#[warn(dead_code, unused_imports)]
mod models;
mod os;
mod policy;
#[path = "../../src/reclaim/reclaimer/state.rs"]
mod reclaimer_state;
mod region;
#[path = "../../src/thread/registry.rs"]
mod registry;
#[path = "../../src/reclaim/reclaimer/schedule.rs"]
mod schedule;
#[warn(dead_code, unused_imports)]
mod shadow;
mod sync;
mod tables;

mod config {
    pub(crate) fn limit() -> Option<usize> {
        None
    }
}

mod per_thread {
    /// The one use counts a thread's locks for its signal handlers, and no model has any.
    macro_rules! per_thread {
        ($(#[$attribute:meta])* static $name:ident: $type:ty) => {
            const $name: crate::per_thread::Unused = crate::per_thread::Unused;
        };
    }
    pub(crate) use per_thread;

    pub(crate) struct Unused;

    impl Unused {
        pub(crate) fn get(&self) -> isize {
            unreachable!()
        }

        pub(crate) fn update(&self, _: impl FnOnce(isize) -> isize) {}
    }
}
