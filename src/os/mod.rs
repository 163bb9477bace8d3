//! All that avalloc asks of a system. Each system has a folder that supplies every name below.
//!
//! Nothing here unwinds, and the thread's error code is left as it was found. What a system lacks, it
//! refuses, as a kernel may refuse any call; a constant tells ahead where a refusal would come too late.

pub(crate) mod chain;
#[cfg(target_os = "linux")]
mod linux;
mod message;
#[cfg(windows)]
mod windows;

use core::sync::atomic::AtomicPtr;

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(windows)]
use windows as system;

pub(crate) use message::write_stderr;
pub(crate) use system::clock::{coarse_now, now};
pub(crate) use system::keeping_errno;
pub(crate) use system::stderr::{keep_stderr, restore_stderr};
/// What the macros for thread-locals expand to.
#[cfg(target_os = "linux")]
pub(crate) use system::tls;
#[cfg(can_be_malloc)]
pub(crate) use system::{set_errno, stream::Stream};

/// The settings' variables.
pub(crate) mod env {
    pub(crate) use super::system::env::{for_each, is_ready, is_secure};
}

/// Paths, and the kernel's text files if it has any.
pub(crate) mod file {
    pub(crate) use super::system::file::{current_folder, for_each_line, is_absolute};

    /// Why a file was not read.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) enum Unread {
        /// It is not there, or not for this process.
        Missing,
        /// The process had no descriptor or memory to spare, or closed the descriptor meanwhile.
        ForNow,
    }
}

/// Handlers around `fork`, which never run where there is none.
pub(crate) mod fork {
    #[cfg(all(can_be_malloc, any(feature = "override", feature = "__preload")))]
    pub(crate) use super::system::fork::install_before_constructors;
    pub(crate) use super::system::fork::{Handlers, StreamList};
}

/// The loader: its hooks, and when a thread may be started or awaited.
pub(crate) mod loader {
    #[cfg(can_be_malloc)]
    pub(crate) use super::system::glibc::free_for_old_loader;
    #[cfg(all(can_be_malloc, feature = "profile"))]
    pub(crate) use super::system::loader::free_list_lock_in_child;
    pub(crate) use super::system::loader::{allows_waiting, at_exit, at_load, is_idle, stay_loaded, survey};
    /// What the two macros expand to.
    #[cfg(windows)]
    pub(crate) use super::system::loader::{on_event, run_at_exit};
}

/// The system's allocator, and whether a tool is checking its blocks.
pub(crate) mod malloc {
    #[cfg(can_be_malloc)]
    pub(crate) use super::system::malloc::next_definition;
    pub(crate) use super::system::malloc::{Malloc, has_checker};
}

/// Address space and pages. Every address and length is page-aligned.
///
/// What `map` gives is ready for use. What `reserve` gives is the heap's: where [`COMMITS`](memory::COMMITS)
/// holds, a page of it faults unless it has had a `commit` since it was last decommitted.
pub(crate) mod memory {
    pub(crate) use super::system::heap::{COMMITS, commit, decommit, decommit_all, reserve};
    pub(crate) use super::system::memory::{
        CAN_REMAP, abandon, allow_huge_pages, discard, map, move_break, move_pages, page_size, probe_kernel, remap,
        unmap, unmap_strays, unmappable,
    };

    /// The size of a transparent huge page where pages are 4 KiB.
    pub(crate) const HUGE_PAGE: usize = 2 << 20;

    /// What is known to be left of a range that `move_pages` has failed on.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(crate) enum Unmoved {
        Wholly,
        InPart,
    }
}

/// Advice on how to back pages. It may all be ignored.
pub(crate) mod paging {
    pub(crate) use super::system::paging::{copy_page, has_huge_pages, offer, peak_rss, prefault, split};
}

/// The process.
pub(crate) mod process {
    pub(crate) use super::system::process::{
        abort, has_lost_its_threads, id, job_limits, make_libc_allocate, random_word,
    };

    /// A limit on memory that the system tells of by a call, and not in a cgroup's files.
    #[derive(Clone, Copy)]
    pub(crate) struct JobLimit {
        pub(crate) limit: usize,
        pub(crate) used: usize,
    }
}

/// Stacks, loaded objects and files, for the profiler. Nothing here allocates.
#[cfg(feature = "profile")]
pub(crate) mod profiling {
    #[cfg(guards)]
    pub(crate) use super::system::profiling::faults;
    pub(crate) use super::system::profiling::{
        MappedFile, Object, PROGRAM_FILE, for_each_code_mapping, path_from, program_entry, walk_stack, write_file,
    };
}

/// Starting the reclaimer, and the budgets' watcher.
pub(crate) mod spawn {
    #[cfg(feature = "budget")]
    pub(crate) use super::system::spawn::spawn_watcher;
    pub(crate) use super::system::spawn::{note_ordinary_scheduling, spawn};
}

/// Waiting, barriers, identity, thread-local pointers and exit hooks.
///
/// `thread_pointers!(INITIAL: Type, BOUND)` defines functions over two thread-local pointers that start out at a static:
///
/// | Function | May be inlined into the program's code |
/// |---|---|
/// | `get::<WORD>()`, `set::<WORD>(pointer)` | yes |
/// | `first_if_below(key)`: the first word, if `key < BOUND` and reading it takes no call | yes |
/// | `get_out_of_line::<WORD>()`: as `get`, and quicker | no: the compiler may keep the word's address |
pub(crate) mod thread {
    #[cfg(windows)]
    pub(crate) use super::system::thread::image_thread_local;
    #[cfg(feature = "__counters")]
    pub(crate) use super::system::thread::processor_time;
    #[cfg(any(windows, feature = "__preload"))]
    pub(crate) use super::system::thread::zeroed_thread_local;
    pub(crate) use super::system::thread::{
        ExitHook, exists, fence_all_threads, futex_wait, futex_wake, handle, id, is_single_threaded,
        register_for_fences, set_name, sleep, thread_pointers,
    };
}
