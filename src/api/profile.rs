//! Heap profiles: which code or which [`Label`] holds the memory, and which allocates the most.
//!
//! The profiler samples one allocation in every [`interval`] bytes on average, and scales each sample up so that
//! the sums are unbiased. It knows only what was allocated since it started. `AVALLOC_PROFILE` wins
//! over the calls here: with a path the profiler runs throughout, and with `off` never.
//!
//! ```
//! #[global_allocator]
//! static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
//!
//! fn main() -> std::io::Result<()> {
//!     if avalloc::profile::start() {
//!         let held = vec![1_u8; 10 << 20];
//!         let gzipped: Vec<u8> = avalloc::profile::pprof()?;
//!         let svg: String = avalloc::profile::flame_graph()?;
//!     }
//!     Ok(())
//! }
//! ```

use std::io;
use std::path::{Path, PathBuf};

use crate::config::store::{self, Origin};
pub use crate::label::{Label, Labeled};
pub(crate) use crate::profiler::labels::LabelId;
use crate::profiler::report::Report;
use crate::profiler::{self, TABLE, Totals, file};
use crate::sampling::{Sampler, switch};
pub use crate::stats::labels::LabelStats;
use crate::{Headroom, lifecycle, os, thread};

/// The share of a limit up to which a report may fill the process with debug information. It is below that at which
/// budgets are stopped.
const REPORT_PERCENT: usize = 75;

/// The path in `AVALLOC_PROFILE`, which is empty if it says off.
fn from_environment() -> Option<&'static [u8]> {
    lifecycle::ensure_started();
    store::profile_path()
}

fn is_allowed(on: bool) -> bool {
    from_environment().is_none_or(|path| on != path.is_empty())
}

/// Begins a new profile, unless one is running. Returns `false` if the environment forbids it, or the system
/// has no memory for it.
pub fn start() -> bool {
    is_allowed(true) && switch::start(thread::samplers)
}

/// Stops sampling, and keeps the profile as it is now. Returns `false` if the environment forbids it.
pub fn stop() -> bool {
    is_allowed(false).then(switch::stop).is_some()
}

/// Whether allocations are being sampled.
pub fn is_running() -> bool {
    lifecycle::ensure_started();
    profiler::is_running()
}

/// The mean number of allocated bytes from one sample to the next.
pub fn interval() -> usize {
    lifecycle::ensure_started();
    store::profile_interval()
}

/// Sets [`interval`], as `AVALLOC_PROFILE_INTERVAL` does. The default is 512 KiB. A quarter of the interval
/// halves the error, and takes four times the samples.
///
/// Returns `false`, and changes nothing, if that variable is set or `bytes` is zero. Other threads of a
/// running profile change over at their next sample, and its figures stay unbiased.
pub fn set_interval(bytes: usize) -> bool {
    lifecycle::ensure_started();
    let changed = bytes > 0 && store::PROFILE_INTERVAL.set(Some(bytes), Origin::Code);
    sampler().filter(|_| changed).inspect(|sampler| sampler.forget_point());
    changed
}

/// Whether samples have call stacks.
pub fn stacks() -> bool {
    lifecycle::ensure_started();
    store::profile_stacks()
}

/// Sets [`stacks`] for the samples from now on, as `AVALLOC_PROFILE_STACKS` does. The default is on. Off is
/// cheaper, and enough for [`labels`]. Returns `false`, and changes nothing, if that variable is set.
pub fn set_stacks(wanted: bool) -> bool {
    lifecycle::ensure_started();
    store::PROFILE_STACKS.set(wanted, Origin::Code)
}

/// The calling thread's own, unless it is exiting.
#[inline]
fn sampler() -> Option<&'static Sampler> {
    lifecycle::arena().map(|arena| &arena.front.sampler)
}

pub(crate) fn current_label() -> LabelId {
    sampler().map_or(LabelId::NONE, Sampler::label)
}

/// Returns the label that the thread had.
#[inline]
pub(crate) fn set_label(label: LabelId) -> LabelId {
    sampler().map_or(LabelId::NONE, |sampler| sampler.set_label(label))
}

/// The live and the allocated bytes of every [`Label`], the largest holder first. That includes the empty
/// label and `(overflow)`. The list is empty if the profiler was never started.
///
/// It reads no symbols, so it suits each scrape of a service's metrics.
pub fn labels() -> Vec<LabelStats> {
    let mut sums: Vec<_> = LabelId::all().map(|label| (label, Totals::default())).collect();
    {
        let table = TABLE.lock();
        let Some(stacks) = table.stacks() else { return Vec::new() };
        for (_, label, totals) in stacks.iter() {
            if let Some((_, sum)) = sums.get_mut(label.index()) {
                sum.in_use += totals.in_use;
                sum.allocated += totals.allocated;
            }
        }
    }
    let (interval, whole) = (store::profile_interval(), |bytes: f64| (bytes + 0.5) as u64);
    let figures = sums.into_iter().map(|(label, Totals { in_use, allocated, .. })| LabelStats {
        label: label.text(),
        live_bytes: whole(in_use.bytes),
        live_error_bytes: whole(in_use.error(interval)),
        allocated_bytes: whole(allocated.bytes),
        allocated_error_bytes: whole(allocated.error(interval)),
    });
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by_key(|label| std::cmp::Reverse(label.live_bytes));
    figures
}

/// The profile as a gzipped pprof file, with function names, build ids, and labels under the key `label`.
///
/// Its sample types are `inuse_space` and `inuse_objects` for the heap now, `peak_space` and `peak_objects`
/// for the heap as it was at its largest, and `alloc_space` and `alloc_objects` for all that was allocated.
///
/// For lines and inlined functions, it reads the program's debug information into the heap for the length of the call.
/// If that could bring the process near its [limit](crate::headroom), it names the functions from the symbol tables alone,
/// and takes next to nothing of the heap.
///
/// # Errors
/// If the profiler was never started, or there is no memory for the result or for a copy of the samples.
pub fn pprof() -> io::Result<Vec<u8>> {
    report(Report::pprof)
}

/// The bytes in use as a flame graph in SVG, to open in a browser.
///
/// # Errors
/// As for [`pprof`], and if drawing could take half of the room that is left below the process's limit.
pub fn flame_graph() -> io::Result<String> {
    report(Report::flame_graph)
}

/// As [`flame_graph`], of the heap as it was at its largest since the profiler started.
///
/// # Errors
/// As for [`flame_graph`].
pub fn peak_flame_graph() -> io::Result<String> {
    report(Report::peak_flame_graph)
}

fn report<T>(render: fn(Report, usize) -> io::Result<T>) -> io::Result<T> {
    let stacks = TABLE.lock().stacks().map(|stacks| stacks.copy());
    let Some(stacks) = stacks else {
        return Err(io::Error::other("the heap profiler was not started: call its `start`, or set AVALLOC_PROFILE"));
    };
    let work = || {
        let spare = |it: Headroom| (it.limit_bytes / 100 * REPORT_PERCENT).saturating_sub(it.used_bytes);
        let report = stacks.and_then(|stacks| Report::new(stacks, crate::headroom().map_or(usize::MAX, spare)));
        let report = report.ok_or(io::ErrorKind::OutOfMemory)?;
        render(report, crate::headroom().map_or(usize::MAX, |it| it.available_bytes()))
    };
    // The report's own allocations stay out of the next one.
    match sampler() {
        Some(sampler) => sampler.paused(work),
        None => work(),
    }
}

/// Where [`pprof`] is written, if anywhere: when the process exits, and before that when it comes within 15% of its
/// [nearest limit](crate::headroom), the first time and each time that it has been 25% below since.
pub fn path() -> Option<PathBuf> {
    lifecycle::ensure_started();
    file::path().map(|path| os::profiling::path_from(&path).into())
}

/// Sets [`path`] and starts the profiler, as `AVALLOC_PROFILE` does; `None` only clears the path.
/// Returns `false`, and changes nothing, if that variable is set.
///
/// A relative path is taken from the current folder, and `%p` in it stands for the process's id.
pub fn set_path(path: Option<&Path>) -> bool {
    if from_environment().is_some() {
        return false;
    }
    let absolute = path.map(|path| std::path::absolute(path).unwrap_or_else(|_| path.into()));
    file::set_path(absolute.unwrap_or_default().as_os_str().as_encoded_bytes()) && (path.is_none() || start())
}

pub(super) fn write_at_exit() {
    if !file::has_path() {
        return;
    }
    // A process that exits because of its limit needs the profile most.
    store::LIMIT.set(None, Origin::Environment);
    file::write(pprof().as_deref().map_err(|error| error.kind().into()), |path, outcome| {
        if let Err(error) = outcome {
            os::write_stderr(format_args!("avalloc: cannot write the heap profile to {path:?}: {error}\n"));
        }
    });
}
