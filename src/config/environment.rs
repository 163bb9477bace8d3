//! Turns `AVALLOC_` variables into settings, and says why when it cannot.

use std::fmt;
use std::time::Duration;

use super::path::FixedPath;
use super::store::{self, Origin};
use super::{Allocator, Reclaimer, Source, parse};
use crate::os::{env, file, write_stderr};

const PREFIX: &[u8] = b"AVALLOC_";
/// How much of a name or a value a message repeats.
const MAX_QUOTED: usize = 48;

const A_SWITCH: &str = "expected on or off (or 1, true, yes, 0, false, no)";
const A_SIZE: &str = "expected a size above zero such as 512M, 1.5GiB or 1000000, or none";
const AN_INTERVAL: &str = "expected a size above zero such as 64K or 2MiB";
const A_GUARD: &str = "expected on, off, all, or the mean bytes between guarded blocks with its unit, such as 64K";
const A_TIME: &str = "expected a time with its unit such as 250ms or 2s, or 0, or never";
const A_PATH: &str = "expected the path of a file to write, or off";
const A_NAME: &str = "no such setting; there are AVALLOC_PURGE_DELAY, AVALLOC_RECLAIMER, \
    AVALLOC_HUGE_PAGES, AVALLOC_SOURCE, AVALLOC_LIMIT, AVALLOC_STATS, AVALLOC_ALLOCATOR, AVALLOC_PROFILE, \
    AVALLOC_PROFILE_INTERVAL, AVALLOC_PROFILE_STACKS and AVALLOC_GUARD";
const NO_PROFILER: &str = "this program was built without avalloc's `profile` feature";
const SBRK_IS_UNSAFE: &str = "sbrk is safe only where avalloc is the process's malloc; expected mmap";

/// What one variable asks for.
#[derive(Debug, PartialEq)]
pub(super) enum Request<'a> {
    PurgeDelay(Option<Duration>),
    Reclaimer(Reclaimer),
    HugePages(bool),
    Source(Source),
    Limit(Option<usize>),
    Stats(bool),
    Allocator(Allocator),
    Profile(Option<&'a [u8]>),
    ProfileInterval(usize),
    ProfileStacks(bool),
    Guard(Option<usize>),
}

impl<'a> Request<'a> {
    /// The error says what would have been accepted.
    pub(super) fn parse(name: &[u8], value: &'a [u8], is_malloc: bool) -> Result<Self, &'static str> {
        // A file of variables can leave a byte-order mark before a name, or a space after it.
        match parse::trim_spaces(name).strip_prefix(PREFIX).ok_or(A_NAME)? {
            b"PURGE_DELAY" => parse::delay(value).map(Self::PurgeDelay).ok_or(A_TIME),
            b"RECLAIMER" => parse::reclaimer(value).map(Self::Reclaimer).ok_or("expected auto, on or off"),
            b"HUGE_PAGES" => parse::switch(value).map(Self::HugePages).ok_or(A_SWITCH),
            b"SOURCE" => match parse::source(value) {
                Some(Source::Sbrk) if !is_malloc => Err(SBRK_IS_UNSAFE),
                source => source.map(Self::Source).ok_or("expected mmap or sbrk"),
            },
            b"LIMIT" => parse::limit(value).map(Self::Limit).ok_or(A_SIZE),
            b"STATS" => parse::switch(value).map(Self::Stats).ok_or(A_SWITCH),
            b"ALLOCATOR" => parse::allocator(value).map(Self::Allocator).ok_or("expected system, avalloc or auto"),
            b"PROFILE" => match parse::path(value) {
                Some(Some(_)) if !cfg!(feature = "profile") => Err(NO_PROFILER),
                path => path.map(Self::Profile).ok_or(A_PATH),
            },
            b"PROFILE_INTERVAL" | b"PROFILE_STACKS" if !cfg!(feature = "profile") => Err(NO_PROFILER),
            b"PROFILE_INTERVAL" => parse::limit(value).flatten().map(Self::ProfileInterval).ok_or(AN_INTERVAL),
            b"PROFILE_STACKS" => parse::switch(value).map(Self::ProfileStacks).ok_or(A_SWITCH),
            b"GUARD" => match parse::guard_interval(value) {
                Some(Some(_)) if !cfg!(feature = "profile") => Err(NO_PROFILER),
                Some(Some(_)) if !cfg!(guards) => Err("avalloc has guard pages on Linux only"),
                interval => interval.map(Self::Guard).ok_or(A_GUARD),
            },
            _ => Err(A_NAME),
        }
    }

    // Out of line, so that only a process with a variable set needs the stack for a path.
    #[inline(never)]
    fn apply(self) {
        let origin = Origin::Environment;
        match self {
            Self::PurgeDelay(delay) => store::PURGE_DELAY.set(delay, origin),
            Self::Reclaimer(mode) => store::RECLAIMER.set(mode, origin),
            Self::HugePages(on) => store::HUGE_PAGES.set(on, origin),
            Self::Source(source) => store::SOURCE.set(source, origin),
            Self::Limit(bytes) => store::LIMIT.set(bytes, origin),
            Self::Stats(on) => store::STATS_AT_EXIT.set(on, origin),
            Self::Allocator(choice) => store::ALLOCATOR.set(choice, origin),
            Self::ProfileInterval(bytes) => store::PROFILE_INTERVAL.set(Some(bytes), origin),
            Self::ProfileStacks(on) => store::PROFILE_STACKS.set(on, origin),
            Self::Guard(interval) => store::GUARD_INTERVAL.set(interval, origin),
            Self::Profile(text) => {
                let mut path = FixedPath::new();
                // The program may change its folder before it exits.
                if text.is_some_and(|text| !file::is_absolute(text)) {
                    path.become_current_folder();
                }
                if path.push(text.unwrap_or_default()).is_none() {
                    path.clear().push(text.unwrap_or_default());
                }
                store::PROFILE_PATH.set(path).is_ok()
            }
        };
    }
}

/// The line for a variable that was not used.
pub(super) struct Complaint<'a> {
    pub(super) name: &'a [u8],
    pub(super) value: &'a [u8],
    pub(super) reason: &'static str,
}

impl fmt::Display for Complaint<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, value) = (Quoted(self.name), Quoted(self.value));
        write!(f, "avalloc: ignoring {name}=\"{value}\": {}", self.reason)
    }
}

/// A user's text, kept short and on one line.
struct Quoted<'a>(&'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.split_at_checked(MAX_QUOTED) {
            Some((start, [_, ..])) => write!(f, "{}...", start.escape_ascii()),
            _ => self.0.escape_ascii().fmt(f),
        }
    }
}

/// Takes in near misses, such as a name in lower case, so that they get a message.
fn is_meant_for_avalloc(name: &[u8]) -> bool {
    let start = parse::trim_spaces(name).get(..PREFIX.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(PREFIX))
}

/// Reads the environment, once [`env::is_ready`]. `is_malloc` says that avalloc is the process's
/// `malloc`, so that nobody else moves the break.
#[cold]
pub(crate) fn load_environment(is_malloc: bool) {
    if is_malloc {
        store::SOURCE.set(Source::Sbrk, Origin::Default);
    }
    let mut distrusted = false;
    env::for_each(|name, value| {
        if !is_meant_for_avalloc(name) {
            return;
        }
        if env::is_secure() {
            distrusted = true;
            return;
        }
        match Request::parse(name, value, is_malloc) {
            Ok(request) => request.apply(),
            Err(reason) => write_stderr(format_args!("{}\n", Complaint { name, value, reason })),
        }
    });
    if distrusted {
        // Fixed text: a privileged program must not write what its caller chose.
        write_stderr(format_args!(
            "avalloc: ignoring AVALLOC_ variables in a setuid or otherwise privileged program\n"
        ));
    }
}
