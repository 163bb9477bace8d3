//! A fast multithreaded memory allocator that gives memory back, even while threads sleep.
//!
//! ```
//! # #[cfg(feature = "std")]
//! #[global_allocator]
//! static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
//! # fn main() {}
//! ```
//!
//! That is all that it needs. It is avalloc on Linux, on x86-64 and aarch64. Elsewhere, and under Miri, a sanitizer or
//! valgrind's memcheck, the same code runs on the system's allocator.
//!
//! # What it offers
//!
//! | To | Use | Feature |
//! |---|---|---|
//! | see how much memory the process holds | [`stats()`], [`detailed_stats()`], [`headroom()`] | |
//! | count what one function allocates | [`measure()`] | |
//! | give memory back now, or set a limit | [`trim()`], [`settings`] | |
//! | cure fragmentation | [`defrag`] | |
//! | have a heap inside your own buffer | [`Pool`] | |
//! | stop the one query that takes too much | [`budget`] | `budget` |
//! | find who holds memory | [`profile`] | `profile` |
//! | catch heap bugs in production | [`settings::set_guard_interval`] | `profile` |
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `std` (default) | [`Avalloc`] and all about it. Without it the crate is `no_std`, and offers [`Pool`] alone |
//! | `budget` | memory budgets for a tenant or a query, which follow a future across threads |
//! | `profile` | a sampling heap profiler, with labels, pprof files and flame graphs; sampled guard pages |
//! | `override` | C's `malloc` and its family, so that C code in the process shares the heap |
//! | `hardened` | more checks for the caller's heap bugs |
//! | `serde`, `metrics` | `Serialize` for the statistics, and `publish_metrics` for the `metrics` crate |
//! | `native-windows` | avalloc itself on x86-64 Windows, in place of `System`. It has run under Wine only |
//!
//! # Guides
//!
//! | Page | Topic |
//! |---|---|
//! | [Migrating](guide::migrating) | what replaces each option and call of jemalloc and mimalloc |
//! | [Settings](guide::settings) | the `AVALLOC_` variables, the limit, containers |
//! | [Budgets](guide::budgets) | stopping the one query that is too large |
//! | [Observing](guide::observing) | statistics, labels, profiles, leaks, fragmentation |
//! | [Checkers](guide::checkers) | valgrind, sanitizers, heaptrack, guard pages |
//! | [Memory](guide::memory) | how and when memory goes back |
//! | [malloc](guide::malloc) | preloading, linking from C, `override` |
//! | [Pools](guide::pool) | a heap inside your own buffer |
//! | [Reliability](guide::reliability) | faults that it survives, bugs that it catches, system calls |
//! | [Performance](guide::performance) | speed and latency beside other allocators |
//! | [Design](guide::design) | how it works |
//! | [Windows](guide::windows) | what `native-windows` does |
#![cfg_attr(not(all(feature = "budget", feature = "profile")), allow(rustdoc::broken_intra_doc_links))]
#![cfg_attr(docsrs, feature(doc_cfg), doc(auto_cfg(hide(native, has_std_allocator, doc, doctest))))]
#![cfg_attr(not(feature = "std"), no_std)]
// For a build in which some crate turns on allocator-api2's `nightly`.
#![cfg_attr(has_allocator_api, feature(allocator_api), allow(stable_features, unused_features))]

#[cfg(all(native, feature = "budget"))]
mod accounts;
#[cfg(feature = "std")]
mod allocator;
#[cfg(native)]
mod api;
#[cfg(native)]
mod arena;
#[cfg(feature = "budget")]
pub mod budget;
#[cfg(native)]
mod config;
#[cfg(feature = "std")]
pub mod defrag;
#[cfg(native)]
mod engine;
mod fault;
#[cfg(all(feature = "std", not(native)))]
mod forward;
#[cfg(all(doc, not(doctest)))]
pub mod guide;
mod heap;
#[cfg(feature = "profile")]
mod label;
#[cfg(native)]
mod lifecycle;
#[cfg(feature = "std")]
mod measure;
#[cfg(native)]
mod os;
#[cfg(feature = "std")]
mod per_thread;
#[cfg(native)]
mod policy;
pub mod pool;
#[cfg(all(native, feature = "profile"))]
mod profiler;
#[cfg(native)]
mod reclaim;
#[cfg(native)]
mod region;
#[cfg(sampling)]
mod sampling;
#[cfg(feature = "std")]
mod stats;
#[cfg(has_std_allocator)]
mod std_allocator;
#[cfg(native)]
mod sync;
#[cfg(sampling)]
mod tables;
#[cfg(native)]
mod thread;
#[cfg(feature = "std")]
mod usage;

#[cfg(native)]
#[doc(hidden)]
#[path = "internal.rs"]
pub mod __internal;

#[cfg(all(native, feature = "profile"))]
pub use api::profile;
#[cfg(native)]
pub use api::{detailed_stats, headroom, settings, stats, trim};
#[cfg(all(not(native), feature = "profile"))]
pub use forward::profile;
#[cfg(all(feature = "std", not(native)))]
pub use forward::{detailed_stats, headroom, settings, stats, trim};
#[cfg(feature = "std")]
pub use measure::measure;
pub use pool::Pool;
#[cfg(feature = "std")]
pub use stats::{ArenaStats, ClassStats, DetailedStats, Headroom, Stats};
#[cfg(feature = "std")]
pub use usage::Usage;

/// The allocator. All values are handles on one heap.
///
/// It is avalloc on Linux (x86-64 and aarch64, glibc and musl), and with the feature `native-windows` on
/// x86-64 Windows. Elsewhere it forwards to [`System`](std::alloc::System).
#[cfg(feature = "std")]
#[derive(Clone, Copy, Debug, Default)]
pub struct Avalloc;
