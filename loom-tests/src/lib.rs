//! avalloc's concurrent code under loom. Run it with `cargo test --manifest-path loom-tests/Cargo.toml`.
//!
//! Each `#[path]` names a file that ships. The modules around it give it the names that it uses:
//! loom's atomics in `sync`, and in `arena` a heap of one size class and a few blocks.
#![cfg(test)]

mod accounts;
mod arena;
mod fault;
mod heap;
mod models;
mod os;
mod policy;
#[path = "../../src/reclaim/reclaimer/state.rs"]
mod reclaimer_state;
mod region;
#[allow(dead_code, reason = "no model forks or counts bytes")]
#[path = "../../src/thread/registry.rs"]
mod registry;
#[path = "../../src/reclaim/reclaimer/schedule.rs"]
mod schedule;
mod sync;
mod tables;
