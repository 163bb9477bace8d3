//! The chain under the remote queues, and under the ranges that wait to be unmapped.

#[path = "../../src/os/chain.rs"]
pub(crate) mod chain;

use crate::sync::AtomicPtr;
