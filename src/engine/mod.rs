//! The way of a request. It passes once through each of these that applies, and only downward:
//!
//! | Step | Files | Job |
//! |---|---|---|
//! | entry | `sized`, `sizeless` | the fast paths, for callers that keep a layout and for those that do not |
//! | stepping aside | `system` | the end of the way, where the system's allocator is to serve |
//! | diversion | `diverted`, `moving`, `last_thread` | threads whose every request is counted, or served in another way |
//! | sampling | `watched`, `sampling`, `limits` | shows blocks to the profiler and to budgets, and looks at the process's limits for them |
//! | guard pages | `guarded` | serves the few blocks that get them, outside the heap |
//! | service | `resize`, `serve` | picks the tier, and makes room |
//! | parts | `lists`, `block` | this thread's lists; from an address to its block, with the checks |

mod block;
mod diverted;
#[cfg_attr(not(guards), path = "no_guarded.rs")]
mod guarded;
pub(crate) mod headroom;
mod last_thread;
#[cfg(sampling)]
pub(crate) mod limits;
mod lists;
pub mod moving;
mod resize;
#[cfg_attr(not(sampling), path = "no_sampling.rs")]
pub(crate) mod sampling;
mod serve;
pub(crate) mod sized;
pub mod sizeless;
mod system;
mod watched;

/// What a new block must hold.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Contents {
    Any,
    Zeroes,
}

impl Contents {
    /// # Safety
    /// The caller owns `size` bytes at `block`.
    #[inline(always)]
    unsafe fn fill(self, block: core::ptr::NonNull<u8>, size: usize) -> core::ptr::NonNull<u8> {
        if self == Self::Zeroes {
            // SAFETY: the caller's promise.
            unsafe { block.write_bytes(0, size) };
        }
        block
    }
}
