//! C's `malloc` and its family, with glibc's rules.
//!
//! These are plain functions. `symbols` gives them their C names, in whichever crate asks.

mod blocks;
mod report;
mod symbols;

pub use blocks::*;
pub use report::*;

/// Whether this crate defines the C names itself.
pub const IS_EXPORTED: bool = cfg!(feature = "override");
