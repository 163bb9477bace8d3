//! What programs call.

#[cfg(feature = "budget")]
pub(crate) mod budget;
mod exit;
mod global;
#[cfg(can_be_malloc)]
pub mod malloc;
#[cfg(feature = "profile")]
pub mod profile;
pub mod settings;
mod stats;

pub use stats::{detailed_stats, stats};

use crate::{Headroom, engine, lifecycle, reclaim};

/// Gives all unused memory back to the system now, and returns how many bytes that was.
///
/// Any thread may call it. It also empties the caches of other threads, asleep or not. The count is
/// of pages that had been handed out, so it includes those that the program never touched.
///
/// If the program is down to one thread, the thread that gives memory back has ended when this returns.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
///
/// fn main() {
///     drop(vec![vec![1_u8; 1000]; 10_000]);
///     println!("gave back {} bytes", avalloc::trim());
/// }
/// ```
pub fn trim() -> usize {
    let given_back = reclaim::trim(None);
    reclaim::reclaimer::dismiss_if_alone();
    given_back
}

/// Says how near the process is to a memory limit, if it has one: the heap's [own](settings::limit) or a
/// container's, whichever has the least room left.
///
/// It is cheap enough for each request. A container's files are read again after 100 ms, or once the heap has
/// changed by 1/64 of the limit; every other call takes no lock and makes no system call. Free memory that avalloc
/// could give back at once does not count as used, unless a thread keeps it or it lies between live blocks.
///
/// ```
/// if avalloc::headroom().is_some_and(|headroom| headroom.used_fraction() > 0.9) {
///     println!("503 Service Unavailable");
/// }
/// ```
pub fn headroom() -> Option<Headroom> {
    lifecycle::ensure_started();
    engine::headroom::nearest()
}
