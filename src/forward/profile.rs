//! Heap profiles. On this platform there are none, and the profiler never starts.

use std::io;
use std::path::{Path, PathBuf};

/// Returns `false` on this platform.
pub fn start() -> bool {
    false
}

/// Returns `true` on this platform.
pub fn stop() -> bool {
    true
}

/// Always `false` on this platform.
pub fn is_running() -> bool {
    false
}

/// Always an error on this platform.
pub fn pprof() -> io::Result<Vec<u8>> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Always an error on this platform.
pub fn flame_graph() -> io::Result<String> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Always `None` on this platform.
pub fn path() -> Option<PathBuf> {
    None
}

/// Changes nothing on this platform, and returns `false`.
pub fn set_path(_: Option<&Path>) -> bool {
    false
}
