//! Statistics, settings, the limit and heap profiles, as a program sees them.
#![cfg(native)]

#[cfg(unix)]
mod container;
#[cfg(unix)]
mod descriptors;
#[cfg(all(feature = "profile", target_os = "linux", target_env = "gnu"))]
#[path = "../support/glibc.rs"]
mod glibc;
#[cfg(guards)]
mod guards;
#[cfg(feature = "profile")]
mod labels;
mod limit;
#[cfg(feature = "profile")]
mod near_limit;
#[cfg(feature = "profile")]
mod pprof;
#[path = "../support/mod.rs"]
mod process;
#[cfg(feature = "profile")]
mod profile;
mod settings;
mod stats;
mod support;

#[global_allocator]
static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
