//! The profile's file: where it goes, and the one that is written when memory is about to run out.
//!
//! That one is written by the thread whose allocation came near the limit, before its call returns: another
//! thread might come too late. The caller may hold any of its own locks, so this uses no heap.

use std::ffi::CStr;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use super::TABLE;
use super::report::Report;
use crate::config::store;
use crate::os;
use crate::stats::Headroom;
use crate::tables::mapped::{Mapped, MappedVec, extend};

/// How long other threads that draw samples wait for the writer: trades a pause against their using up its room.
const PATIENCE: Duration = Duration::from_secs(1);

/// The share of a limit at which the profile is written: trades room for writing it against writing it for a load that
/// would have passed.
const NEAR_PERCENT: usize = 85;
/// The share below which a spike is over: trades a stale file against writing it again and again.
const CALM_PERCENT: usize = 75;

const ARMED: u32 = 0;
const WRITING: u32 = 1;
const SPENT: u32 = 2;

/// Relaxed: it publishes nothing.
static STATE: AtomicU32 = AtomicU32::new(ARMED);
/// Relaxed: it only spares a look under the lock.
static HAS_PATH_FROM_CODE: AtomicBool = AtomicBool::new(false);

/// The path as it was set, if there is one.
pub(crate) fn path() -> Option<impl std::ops::Deref<Target = [u8]>> {
    let mut path = MappedVec::new_in(Mapped);
    match store::profile_path() {
        Some(from_environment) => extend(&mut path, from_environment)?,
        None => extend(&mut path, &TABLE.lock().path)?,
    }
    (!path.is_empty()).then_some(path)
}

/// An empty path clears it. Returns false if the kernel has no memory for it.
pub(crate) fn set_path(path: &[u8]) -> bool {
    let mut copy = MappedVec::new_in(Mapped);
    extend(&mut copy, path).is_some() && {
        let mut table = TABLE.lock();
        table.path = copy;
        HAS_PATH_FROM_CODE.store(!path.is_empty(), Relaxed);
        arm();
        true
    }
}

/// Allows one more profile near the limit.
pub(super) fn arm() {
    STATE.store(ARMED, Relaxed);
}

/// Writes the file if the process has come near its limit, by its last `added` bytes or before. It does so again only
/// once the process has been well below. No lock is held.
pub(crate) fn write_if_near(headroom: Headroom, added: usize) {
    let percent = headroom.limit_bytes / 100;
    if STATE.load(Relaxed) == SPENT && headroom.used_bytes.saturating_sub(added) < percent * CALM_PERCENT {
        let _ = STATE.compare_exchange(SPENT, ARMED, Relaxed, Relaxed);
    }
    let is_due = STATE.load(Relaxed) == ARMED && headroom.used_bytes >= percent * NEAR_PERCENT;
    if is_due && STATE.compare_exchange(ARMED, WRITING, Relaxed, Relaxed).is_ok() {
        write_near_limit();
    } else if STATE.load(Relaxed) == WRITING {
        let deadline = os::coarse_now() + PATIENCE;
        while STATE.load(Relaxed) == WRITING && os::coarse_now() < deadline {
            os::thread::futex_wait(&STATE, WRITING, Some(Duration::from_millis(2)));
        }
    } else {
        return;
    }
    // Also after a wait in vain, so that a disk that hangs holds the others up only once.
    let _ = STATE.compare_exchange(WRITING, SPENT, Relaxed, Relaxed);
}

pub(crate) fn has_path() -> bool {
    store::profile_path().map_or_else(|| HAS_PATH_FROM_CODE.load(Relaxed), |path| !path.is_empty())
}

#[cold]
#[inline(never)]
fn write_near_limit() {
    let stacks = TABLE.lock().stacks().and_then(|stacks| stacks.copy());
    let profile = os::keeping_errno(|| Report::without_heap(stacks?)?.stored_pprof());
    let _ = write(profile.as_deref().ok_or(io::ErrorKind::OutOfMemory.into()), |path, outcome| match outcome {
        Ok(()) => {
            os::write_stderr(format_args!("avalloc: memory is near its limit; wrote a heap profile to {path:?}\n"))
        }
        // The error's own text would allocate.
        Err(error) => {
            os::write_stderr(format_args!("avalloc: cannot write the heap profile to {path:?}: {}\n", error.kind()))
        }
    });
}

/// Writes `profile` to the path, if there is one, and tells `report` how that went.
pub(crate) fn write(profile: io::Result<&[u8]>, report: impl FnOnce(&Path, io::Result<()>)) -> Option<()> {
    let pattern = path()?;
    let mut digits = io::Cursor::new([0; 12]);
    write!(digits, "{}", os::process::id()).ok()?;
    let id = &digits.get_ref()[..digits.position() as usize];

    let (mut path, mut rest) = (MappedVec::new_in(Mapped), &*pattern);
    while let Some(at) = rest.windows(2).position(|pair| pair == b"%p") {
        extend(&mut path, &rest[..at])?;
        extend(&mut path, id)?;
        rest = &rest[at + 2..];
    }
    extend(&mut path, rest)?;
    extend(&mut path, &[0])?;
    let name = CStr::from_bytes_with_nul(&path).map_err(|_| io::ErrorKind::InvalidInput.into());
    let outcome = name.and_then(|name| os::profiling::write_file(name, profile?));
    report(os::profiling::path_from(&path[..path.len() - 1]), outcome);
    Some(())
}
