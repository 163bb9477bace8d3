//! How near the process's container is to its memory limit.
//!
//! Every ancestor of the process's cgroup counts, each with its own usage, since a sibling can
//! fill a parent. Whatever cannot be read counts as no limit.

pub(super) mod format;
#[cfg(test)]
mod tests;
mod watcher;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use watcher::Watcher;

/// Only ever tried from inside the allocator, so nobody waits there.
static WATCHER: Mutex<Watcher> = Mutex::new(Watcher::new());

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pressure {
    Low,
    /// Memory in use is near a limit: what avalloc hoards pushes out page cache that is wanted.
    High,
    /// Even without any page cache the limit is near: the next step is the OOM killer.
    Critical,
}

/// Reads one small file for each cgroup that has a limit, and with none only the clock.
pub(crate) fn pressure() -> Pressure {
    WATCHER.try_lock().map_or(Pressure::Low, |mut watcher| watcher.pressure(Instant::now()))
}

/// The tightest limit that [`pressure`] last saw.
pub(crate) fn limit() -> Option<usize> {
    WATCHER.try_lock().ok()?.limit()?.try_into().ok().filter(|&bytes| bytes > 0)
}

/// For tests: looks for `proc/self/cgroup`, `proc/self/mountinfo` and the mounts that they name
/// under `root`, and forgets what was known.
#[doc(hidden)]
pub fn set_root(root: &Path) {
    let mut watcher = WATCHER.lock().unwrap_or_else(PoisonError::into_inner);
    watcher.set_root(root.as_os_str().as_bytes());
}
