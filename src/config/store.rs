//! The settings' current values.
//!
//! Each is one word that publishes no other data, so every access is relaxed and has no partner.

use std::marker::PhantomData;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::path::FixedPath;
use super::{Reclaimer, Source};

/// Longer keeps more memory resident after a burst; shorter costs page faults on reuse.
pub(crate) const DEFAULT_PURGE_DELAY: Duration = Duration::from_secs(1);

pub(crate) static PURGE_DELAY: Setting<Option<Duration>> = Setting::new();
pub(crate) static RECLAIMER: Setting<Reclaimer> = Setting::new();
pub(crate) static HUGE_PAGES: Setting<bool> = Setting::new();
pub(crate) static SOURCE: Setting<Source> = Setting::new();
pub(crate) static LIMIT: Setting<Option<usize>> = Setting::new();
pub(crate) static STATS_AT_EXIT: Setting<bool> = Setting::new();
pub(super) static ALLOCATOR: Setting<Allocator> = Setting::new();
pub(crate) static PROFILE_INTERVAL: Setting<Option<usize>> = Setting::new();
pub(crate) static PROFILE_STACKS: Setting<bool> = Setting::new();
pub(crate) static GUARD_INTERVAL: Setting<Option<usize>> = Setting::new();
/// The environment's alone: a path from code may allocate, so the profiler keeps it.
pub(super) static PROFILE_PATH: OnceLock<FixedPath> = OnceLock::new();

/// How long free pages stay resident, or `None` for ever.
pub(crate) fn purge_delay() -> Option<Duration> {
    PURGE_DELAY.get().unwrap_or(Some(DEFAULT_PURGE_DELAY))
}

/// Whether the program or its environment chose the [`purge_delay`].
pub(crate) fn purge_delay_is_chosen() -> bool {
    PURGE_DELAY.is_chosen()
}

pub(crate) fn reclaimer() -> Reclaimer {
    RECLAIMER.get().unwrap_or_default()
}

/// Whether to ask for huge pages where they pay.
pub(crate) fn huge_pages() -> bool {
    HUGE_PAGES.get().unwrap_or(true)
}

pub(crate) fn source() -> Source {
    SOURCE.get().unwrap_or(Source::Mmap)
}

/// Whether the program or its environment chose the [`source`].
pub(crate) fn source_is_chosen() -> bool {
    SOURCE.is_chosen()
}

/// The most bytes that the heap may keep resident.
pub(crate) fn limit() -> Option<usize> {
    LIMIT.get().flatten()
}

pub(crate) fn stats_at_exit() -> bool {
    STATS_AT_EXIT.get().unwrap_or(false)
}

/// Who is to serve the program's requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Allocator {
    /// The system's allocator under a checker, and otherwise avalloc.
    Auto,
    Avalloc,
    System,
}

pub(crate) fn allocator() -> Allocator {
    ALLOCATOR.get().unwrap_or(Allocator::Auto)
}

/// The mean bytes between samples. The default trades the profile's error against its cost.
#[cfg(feature = "profile")]
#[inline]
pub(crate) fn profile_interval() -> usize {
    PROFILE_INTERVAL.get().map_or(512 << 10, |bytes| bytes.unwrap_or(NONE as usize))
}

#[cfg(feature = "profile")]
#[inline]
pub(crate) fn profile_stacks() -> bool {
    PROFILE_STACKS.get().unwrap_or(true)
}

/// The mean bytes between guarded blocks, if there are to be any. At 1, every block is due.
#[cfg(feature = "profile")]
#[inline]
pub(crate) fn guard_interval() -> Option<usize> {
    GUARD_INTERVAL.get().flatten()
}

/// The path in `AVALLOC_PROFILE`, which is empty if the variable says off.
pub(crate) fn profile_path() -> Option<&'static [u8]> {
    PROFILE_PATH.get().map(FixedPath::as_bytes)
}

/// Who chose a value. A later variant wins over an earlier one, whichever comes first in time.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    Default = 1,
    Code = 2,
    Environment = 3,
}

const VALUE_BITS: u32 = 62;
/// The largest encoded value, which stands for `None`.
const NONE: u64 = (1 << VALUE_BITS) - 1;

/// A value in the low bits and its [`Origin`] in the top two; zero while nobody has chosen.
pub(crate) struct Setting<T>(AtomicU64, PhantomData<T>);

impl<T: Encode> Setting<T> {
    const fn new() -> Self {
        Self(AtomicU64::new(0), PhantomData)
    }

    #[inline]
    fn get(&self) -> Option<T> {
        let word = self.0.load(Relaxed);
        (word != 0).then(|| T::decode(word & NONE))
    }

    /// Whether the value is the user's, and not a default.
    pub(crate) fn is_chosen(&self) -> bool {
        self.0.load(Relaxed) >> VALUE_BITS > Origin::Default as u64
    }

    /// Stores `value`, or returns `false` because a stronger origin has chosen.
    pub(crate) fn set(&self, value: T, origin: Origin) -> bool {
        let word = ((origin as u64) << VALUE_BITS) | value.encode();
        let replace = |old: u64| (old >> VALUE_BITS <= origin as u64).then_some(word);
        self.0.fetch_update(Relaxed, Relaxed, replace).is_ok()
    }
}

/// A value that fits [`VALUE_BITS`]. Sizes and times too large for that mean `None`.
pub(crate) trait Encode {
    fn encode(self) -> u64;
    fn decode(bits: u64) -> Self;
}

impl Encode for bool {
    fn encode(self) -> u64 {
        self.into()
    }

    fn decode(bits: u64) -> Self {
        bits != 0
    }
}

impl Encode for Option<usize> {
    fn encode(self) -> u64 {
        self.map_or(NONE, |bytes| NONE.min(bytes as u64))
    }

    fn decode(bits: u64) -> Self {
        (bits != NONE).then_some(bits as usize)
    }
}

impl Encode for Option<Duration> {
    fn encode(self) -> u64 {
        self.map_or(NONE, |time| time.as_nanos().min(NONE.into()) as u64)
    }

    fn decode(bits: u64) -> Self {
        (bits != NONE).then(|| Duration::from_nanos(bits))
    }
}

impl Encode for Reclaimer {
    fn encode(self) -> u64 {
        self as u64
    }

    fn decode(bits: u64) -> Self {
        let mut others = [Self::On, Self::Off].into_iter();
        others.find(|mode| mode.encode() == bits).unwrap_or(Self::Auto)
    }
}

impl Encode for Allocator {
    fn encode(self) -> u64 {
        self as u64
    }

    fn decode(bits: u64) -> Self {
        let mut others = [Self::Avalloc, Self::System].into_iter();
        others.find(|choice| choice.encode() == bits).unwrap_or(Self::Auto)
    }
}

impl Encode for Source {
    fn encode(self) -> u64 {
        (self == Self::Sbrk).encode()
    }

    fn decode(bits: u64) -> Self {
        if bool::decode(bits) { Self::Sbrk } else { Self::Mmap }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_environment_wins_whether_code_comes_before_or_after() {
        let setting = Setting::<Option<usize>>::new();
        assert_eq!(setting.get(), None);
        assert!(setting.set(Some(0), Origin::Code));
        assert!(!setting.set(Some(1), Origin::Default));
        assert_eq!(setting.get(), Some(Some(0)));
        assert!(setting.set(None, Origin::Environment));
        assert!(!setting.set(Some(2), Origin::Code));
        assert_eq!(setting.get(), Some(None));
    }

    #[test]
    fn values_too_large_to_store_mean_none() {
        assert_eq!(Some(Duration::MAX).encode(), NONE);
        assert_eq!(Some(usize::MAX).encode(), NONE);
    }
}
