//! Which arena each thread has, and every arena there is.

mod divert;
pub(crate) mod registry;
pub(crate) mod tls;

pub(crate) use divert::{Diversion, divert, is_diverted, undiverted};
pub(crate) use tls::{front, front_for_inlined};

use crate::arena::Arena;
pub(crate) use crate::arena::table::all as arenas;
use tls::State;

/// This thread's arena, if it has one.
#[inline]
pub(crate) fn current() -> Option<&'static Arena> {
    match tls::state() {
        State::Attached(arena) => Some(arena),
        State::Unattached | State::Barred => None,
    }
}

/// This thread's own. One without an arena is exiting, or is the reclaimer, and draws no samples.
#[cfg(sampling)]
#[inline(always)]
pub(crate) fn sampler() -> Option<&'static crate::sampling::Sampler> {
    current().map(|mine| &mine.front.sampler)
}

/// The sampler of every front that a thread may be using.
#[cfg(sampling)]
pub(crate) fn samplers() -> impl Iterator<Item = &'static crate::sampling::Sampler> {
    arenas().map(|arena| arena.front).chain(tls::CLOSED_FRONTS).map(|front| &front.sampler)
}

/// Runs `work`, which calls libc on avalloc's behalf. What that allocates counts for no budget and in no profile.
pub(crate) fn unsampled<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(sampling)]
    if let Some(sampler) = sampler() {
        return sampler.paused(work);
    }
    work()
}
