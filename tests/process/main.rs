//! What shows only in a whole process. Each test runs in one of its own, with avalloc installed.
#![cfg(native)]

#[cfg(all(target_env = "gnu", unix, not(target_feature = "crt-static")))]
mod affinity;
#[cfg(all(unix, not(feature = "hardened")))]
mod bypass;
mod cache_sets;
mod defrag;
mod density;
#[cfg(unix)]
mod faults;
mod fibers;
#[cfg(unix)]
mod huge_pages;
#[cfg(unix)]
mod many_threads;
#[cfg(unix)]
mod promises;
mod reclaim;
#[cfg(feature = "hardened")]
mod sized_free;
#[cfg(unix)]
mod subject;
#[path = "../support/mod.rs"]
mod support;
#[cfg(unix)]
mod timing;
#[cfg(windows)]
mod windows;
mod workers;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
