//! How near the process's container is to its memory limit.
//!
//! Every ancestor of the process's cgroup counts, each with its own usage, since a sibling can
//! fill a parent. Whatever cannot be read counts as no limit. Where the system has jobs, they count too.

pub(super) mod format;
mod place;
mod reader;
mod recent;
#[cfg(test)]
mod tests;
mod watcher;

use std::path::Path;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

use crate::os;
use crate::stats::Headroom;
use crate::sync::{self, Mutex, Reach};
use recent::Recent;
use watcher::Watcher;

/// No other lock is taken under it. Whoever has an earlier answer to give only tries it.
static WATCHER: Mutex<Watcher> = sync::mutex(Reach::OneThread, Watcher::new());
static RECENT: Recent = Recent::new();
/// The last answers. The limit is zero if there is none. Relaxed: they publish nothing.
static LAST_LIMIT: AtomicUsize = AtomicUsize::new(0);
static LAST_PRESSURE: AtomicU8 = AtomicU8::new(Pressure::Low as u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pressure {
    Low,
    /// Memory in use is near a limit: what avalloc hoards pushes out page cache that is wanted.
    High,
    /// Even without any page cache the limit is near: the next step is the OOM killer.
    Critical,
}

/// Reads one small file for each cgroup that has a limit. If the first call finds none, later ones open no file.
/// It never waits.
pub(crate) fn pressure() -> Pressure {
    if let Some(mut watcher) = WATCHER.try_lock() {
        LAST_PRESSURE.store(watcher.pressure(os::coarse_now()) as u8, Relaxed);
        note_limit(&watcher);
    }
    [Pressure::Low, Pressure::High, Pressure::Critical][usize::from(LAST_PRESSURE.load(Relaxed))]
}

/// Reads the limits, unless they are recent, and so finds one that has been set since the first look. It is not for a
/// request, which should need no descriptor.
pub(crate) fn survey() {
    let mut watcher = WATCHER.lock();
    watcher.survey_if_due(os::coarse_now());
    note_limit(&watcher);
}

fn note_limit(watcher: &Watcher) {
    let limit = watcher.limit().unwrap_or(0) as usize;
    // A store would take the line from every reader.
    if LAST_LIMIT.load(Relaxed) != limit {
        LAST_LIMIT.store(limit, Relaxed);
    }
}

/// The tightest limit that any other call here has last seen. It is one load.
#[inline]
pub(crate) fn limit() -> Option<usize> {
    Some(LAST_LIMIT.load(Relaxed)).filter(|&bytes| bytes > 0)
}

/// The cgroup that has the least room left. Mostly this reads only the clock: `resident` is the size of the
/// heap, whose changes say when the files are worth reading again.
#[inline]
pub(crate) fn headroom(resident: usize) -> Option<Headroom> {
    renew_headroom(resident, !RECENT.is_known());
    RECENT.get()
}

/// Reads the files unless the last reading still serves. If another thread has them, that one stays unless this `waits`.
#[inline]
pub(crate) fn renew_headroom(resident: usize, waits: bool) {
    let now = os::coarse_now();
    if !RECENT.is_fresh(now, resident) {
        if let Some(mut watcher) = if waits { Some(WATCHER.lock()) } else { WATCHER.try_lock() } {
            RECENT.set(watcher.headroom(now), now, resident);
            note_limit(&watcher);
        }
    }
}

/// Holds the lock across a fork.
pub(crate) fn freeze() {
    sync::freeze(&WATCHER);
}

/// # Safety
/// This thread called [`freeze`].
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe { sync::thaw(&WATCHER) }
}

/// For tests: looks for `proc/self/cgroup`, `proc/self/mountinfo` and the mounts that they name
/// under `root`, and forgets what was known.
#[doc(hidden)]
pub fn set_root(root: &Path) {
    let mut watcher = WATCHER.lock();
    watcher.set_root(root.as_os_str().as_encoded_bytes());
    note_limit(&watcher);
    RECENT.forget();
}
