//! A fast multithreaded memory allocator that gives memory back.
#![cfg_attr(not(feature = "std"), no_std)]

mod fault;
mod heap;
pub mod pool;

#[cfg(feature = "std")]
mod forward;
#[cfg(feature = "std")]
pub use forward::Avalloc;
pub use pool::Pool;
