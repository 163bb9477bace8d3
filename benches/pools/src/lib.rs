//! Heaps that live in a buffer, and the traces that they are measured on.
//!
//! `cargo bench` times each case with criterion. `cargo run --release` prints the tables of
//! docs/pool.md, for which the heaps take turns.

pub mod heaps;
pub mod traces;
