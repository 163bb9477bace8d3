//! Budgets, as a program sees them.
#![cfg(feature = "budget")]

#[cfg(all(native, target_os = "linux"))]
mod container;
#[cfg(native)]
mod counting;
#[cfg(native)]
mod defrag;
mod everywhere;
#[cfg(native)]
mod pressure;
#[cfg(native)]
#[path = "../support/mod.rs"]
mod process;
#[cfg(native)]
mod stopping;
#[cfg(native)]
mod support;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
