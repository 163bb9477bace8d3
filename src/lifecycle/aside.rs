//! Stepping aside: from the process's start, the system's allocator serves every request.
//!
//! No thread then gets an arena, so every request finds its list closed and takes a slow path, which asks here. Only
//! blocks from before the start, such as the dynamic loader's, are avalloc's.

use std::sync::OnceLock;

use super::startup;
use crate::config::store::{self, Origin};
use crate::config::{self, Allocator, Reclaimer, Source};
use crate::os::malloc::{Malloc, has_checker};
use crate::{os, thread};

/// Set by one thread and only read by others, so nobody waits on it.
static SYSTEM: OnceLock<Malloc> = OnceLock::new();

/// Steps aside if that is wanted, and returns whether it did. Called once. It may allocate.
pub(super) fn decide(may_be_malloc: bool) -> bool {
    let is_wanted = match config::allocator() {
        Allocator::Auto => has_checker(),
        choice => choice == Allocator::System,
    };
    if !is_wanted {
        return false;
    }
    // The other allocator will move the break.
    store::SOURCE.set(Source::Mmap, Origin::Environment);
    let Some(malloc) = Malloc::find(may_be_malloc) else {
        os::write_stderr(format_args!("avalloc: cannot step aside: this program is static, and has no other malloc\n"));
        return false;
    };
    store::RECLAIMER.set(Reclaimer::Off, Origin::Environment);
    SYSTEM.set(malloc).is_ok()
}

/// The system's allocator, if avalloc has stepped aside for it.
#[inline]
pub(crate) fn system() -> Option<&'static Malloc> {
    SYSTEM.get()
}

/// As [`system`], for a request that may be the first of its thread, or of the process.
#[inline]
pub(crate) fn system_for_new_block() -> Option<&'static Malloc> {
    #[cold]
    fn ask() -> Option<&'static Malloc> {
        startup::ensure_started();
        system().inspect(|_| thread::tls::leave_for_good())
    }
    if thread::front().is_stand_in { ask() } else { None }
}
