//! Reads and changes the settings, at any time and from any thread.
//!
//! Each has a variable in the environment, which wins over code: a setter returns `false`, and
//! changes nothing, when its variable is set. In a build where `Avalloc` forwards to the system's allocator,
//! every setter returns `false`.
//!
//! ```
//! use avalloc::settings;
//!
//! if !settings::set_limit(Some(512 << 20)) {
//!     println!("the limit stays at {:?}", settings::limit());
//! }
//! ```

use core::time::Duration;

use crate::config;
use crate::config::store::{self, Encode, Origin, Setting};
pub use crate::config::{Reclaimer, Source};
use crate::region::ledger;
use crate::{lifecycle, reclaim};

fn get<T>(setting: fn() -> T) -> T {
    lifecycle::ensure_started();
    setting()
}

fn set<T: Encode>(setting: &Setting<T>, value: T) -> bool {
    lifecycle::ensure_started();
    let changed = setting.set(value, Origin::Code);
    reclaim::settings_changed();
    changed
}

/// How long free pages stay resident before they go back to the system, or `None` for ever.
pub fn purge_delay() -> Option<Duration> {
    get(config::purge_delay)
}

/// Sets [`purge_delay`], as `AVALLOC_PURGE_DELAY` does. The default is one second, and until a delay is set
/// avalloc also keeps the memory that a periodic job comes back for.
pub fn set_purge_delay(delay: Option<Duration>) -> bool {
    set(&store::PURGE_DELAY, delay)
}

/// Whether a background thread gives memory back while the program's own threads sleep.
pub fn reclaimer() -> Reclaimer {
    get(config::reclaimer)
}

/// Sets [`reclaimer`], as `AVALLOC_RECLAIMER` does. The default is [`Reclaimer::Auto`].
pub fn set_reclaimer(mode: Reclaimer) -> bool {
    set(&store::RECLAIMER, mode)
}

/// Whether avalloc asks for transparent huge pages where the program fills what it takes.
pub fn huge_pages() -> bool {
    get(config::huge_pages)
}

/// Sets [`huge_pages`] for memory taken from now on, as `AVALLOC_HUGE_PAGES` does. The default is on.
pub fn set_huge_pages(allowed: bool) -> bool {
    set(&store::HUGE_PAGES, allowed)
}

/// Where new address space comes from.
pub fn source() -> Source {
    get(config::source)
}

/// Sets [`source`] for memory taken from now on, as `AVALLOC_SOURCE` does. The default is
/// [`Source::Sbrk`] where avalloc is the process's `malloc`, and otherwise [`Source::Mmap`].
///
/// # Safety
/// Once [`Source::Sbrk`] has been chosen, no other code may move the program break while any thread
/// is inside avalloc, or its reclaimer runs. glibc's `malloc` moves it, and shares no lock with us.
pub unsafe fn set_source(source: Source) -> bool {
    set(&store::SOURCE, source)
}

/// The most bytes that the heap may keep resident, if there is a limit.
pub fn limit() -> Option<usize> {
    get(config::limit)
}

/// Sets [`limit`], as `AVALLOC_LIMIT` does. By default there is none.
///
/// At the limit avalloc gives free memory back, and fails the request if that is not enough. `try_reserve`
/// returns an error for that; as at any other failed allocation, `Vec::push` aborts the process.
pub fn set_limit(bytes: Option<usize>) -> bool {
    let changed = set(&store::LIMIT, bytes);
    ledger::refund_prepaid();
    if changed && bytes.is_some_and(|bytes| ledger::resident() > bytes) {
        reclaim::trim(None);
    }
    changed
}

/// The tightest memory limit on the process's cgroup and its ancestors, if there is one.
///
/// avalloc purges sooner as the container nears it, but never fails a request for it. A change shows
/// within ten seconds.
pub fn container_limit() -> Option<usize> {
    get(reclaim::container_limit)
}

/// Whether [`stats`](crate::stats()) is printed to standard error when the process exits.
pub fn stats_at_exit() -> bool {
    get(config::stats_at_exit)
}

/// Sets [`stats_at_exit`], as `AVALLOC_STATS` does. The default is off.
pub fn set_stats_at_exit(print: bool) -> bool {
    set(&store::STATS_AT_EXIT, print)
}

/// The mean bytes that a thread allocates between two blocks that get guard pages, if any do.
#[cfg(feature = "profile")]
pub fn guard_interval() -> Option<usize> {
    get(store::guard_interval)
}

/// Sets [`guard_interval`], as `AVALLOC_GUARD` does. By default there is none; `on` is 32 MiB, and `all` is 1 byte.
///
/// A use after free, an overflow or a double free of a guarded block aborts the process with a report. This returns
/// `false` also for zero bytes, and on any system but Linux.
#[cfg(feature = "profile")]
pub fn set_guard_interval(bytes: Option<usize>) -> bool {
    let changed = cfg!(guards) && bytes != Some(0) && set(&store::GUARD_INTERVAL, bytes);
    #[cfg(guards)]
    let changed = changed && lifecycle::start_guards();
    changed
}

/// Whether the system's allocator serves this process's requests, so that avalloc's statistics, profiles and limits see
/// none of them.
///
/// It does under a sanitizer or valgrind's memcheck, with `AVALLOC_ALLOCATOR=system`, and on a platform that avalloc
/// does not support. That is settled at the start, so there is no setter.
pub fn uses_system_allocator() -> bool {
    get(|| lifecycle::aside::system().is_some())
}
