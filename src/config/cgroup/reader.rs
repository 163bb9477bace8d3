//! Reads one cgroup's files.

use super::Pressure;
use super::format;
use crate::config::path::FixedPath;
use crate::os::file::{Unread, for_each_line};
use crate::stats::Headroom;

/// Shares of a limit. Lower leaves more room for the next burst, and costs page faults sooner.
const HIGH_PERCENT: u64 = 75;
const CRITICAL_PERCENT: u64 = 90;

/// What a version calls its files, and the lines of `memory.stat`.
pub(super) struct Names {
    /// Where nearly every system mounts the hierarchy, and a file that each of its cgroups has.
    pub(super) usual_mount: &'static str,
    pub(super) landmark: &'static str,
    pub(super) limits: &'static [&'static str],
    usage: &'static str,
    idle_cache: &'static str,
    busy_cache: &'static str,
}

pub(super) const V1: Names = Names {
    usual_mount: "/sys/fs/cgroup/memory",
    landmark: "/memory.limit_in_bytes",
    limits: &["/memory.limit_in_bytes"],
    usage: "/memory.usage_in_bytes",
    idle_cache: "total_inactive_file",
    busy_cache: "total_active_file",
};
/// Past `memory.high` the kernel throttles the process, which is as well avoided.
pub(super) const V2: Names = Names {
    usual_mount: "/sys/fs/cgroup",
    landmark: "/cgroup.controllers",
    limits: &["/memory.max", "/memory.high"],
    usage: "/memory.current",
    idle_cache: "inactive_file",
    busy_cache: "active_file",
};

/// The kernel's caches of folders and inodes. Version 1 has no such line.
const IDLE_SLAB: &str = "slab_reclaimable";

/// The buffers for reading a file, kept off the stack.
pub(super) struct Reader {
    path: FixedPath,
    line: [u8; 4096],
    /// Whether a file could not be read for a reason that passes. No other is opened then.
    pub(super) was_hindered: bool,
}

impl Reader {
    pub(super) const fn new() -> Self {
        Self { path: FixedPath::new(), line: [0; 4096], was_hindered: false }
    }

    pub(super) fn lines(&mut self, folder: &[u8], name: &str, visit: impl FnMut(&[u8])) -> Option<()> {
        let path = self.path.join(folder, name).filter(|_| !self.was_hindered)?;
        let outcome = for_each_line(path, &mut self.line, visit);
        self.was_hindered = outcome == Err(Unread::ForNow);
        outcome.ok()
    }

    /// Reads one of the process's files. Those in `/proc/self` fail or mislead once the main thread has exited, and
    /// Linux has the others from 3.17.
    pub(super) fn own_lines(&mut self, root: &[u8], names: [&str; 2], mut visit: impl FnMut(&[u8])) -> Option<()> {
        self.lines(root, names[0], &mut visit).or_else(|| self.lines(root, names[1], visit))
    }

    pub(super) fn bytes(&mut self, folder: &[u8], name: &str) -> Option<u64> {
        let mut count = None;
        self.lines(folder, name, |line| count = count.or(format::bytes(line)))?;
        count
    }

    pub(super) fn statistics<const N: usize>(&mut self, folder: &[u8], keys: [&str; N]) -> [Option<u64>; N] {
        let mut values = [None; N];
        self.lines(folder, "/memory.stat", |line| {
            for (value, key) in values.iter_mut().zip(keys) {
                *value = value.or(format::statistic(line, key));
            }
        });
        values
    }

    /// `usage` without the caches that are idle, and without any. A container that reads files fills up with
    /// them, and the kernel can drop them.
    fn without_caches(&mut self, folder: &[u8], names: &Names, usage: u64) -> [u64; 2] {
        let keys = [names.idle_cache, IDLE_SLAB, names.busy_cache];
        let [idle, slab, busy] = self.statistics(folder, keys).map(Option::unwrap_or_default);
        let working_set = usage.saturating_sub(idle + slab);
        [working_set, working_set.saturating_sub(busy)]
    }

    pub(super) fn headroom(&mut self, folder: &[u8], names: &Names, limit: u64) -> Option<Headroom> {
        let usage = self.bytes(folder, names.usage)?;
        let [_, pinned] = self.without_caches(folder, names, usage);
        Some(Headroom { limit_bytes: limit as usize, used_bytes: pinned as usize })
    }

    pub(super) fn pressure(&mut self, folder: &[u8], names: &Names, limit: u64) -> Pressure {
        let usage = self.bytes(folder, names.usage).unwrap_or(0);
        if pressure_of(usage, usage, limit) == Pressure::Low {
            return Pressure::Low;
        }
        let [working_set, pinned] = self.without_caches(folder, names, usage);
        pressure_of(working_set, pinned, limit)
    }
}

pub(super) fn pressure_of(working_set: u64, pinned: u64, limit: u64) -> Pressure {
    let reaches = |bytes: u64, percent: u64| u128::from(bytes) * 100 >= u128::from(limit) * u128::from(percent);
    if reaches(pinned, CRITICAL_PERCENT) {
        Pressure::Critical
    } else if reaches(working_set, HIGH_PERCENT) {
        Pressure::High
    } else {
        Pressure::Low
    }
}
