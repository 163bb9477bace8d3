//! Finds the process's cgroup, remembers which of its ancestors have limits, and reads their usage.

use std::time::{Duration, Instant};

use super::Pressure;
use super::format::{self, Mount, Version};
use crate::config::path::FixedPath;
use crate::os::file::for_each_line;

/// How long limits are trusted. Shorter notices a resized or moved container sooner, for more reads.
pub(super) const SURVEY_INTERVAL: Duration = Duration::from_secs(10);
/// Shares of a limit. Lower leaves more room for the next burst, and costs page faults sooner.
const HIGH_PERCENT: u64 = 75;
const CRITICAL_PERCENT: u64 = 90;
/// How many nested limits are watched, from the innermost out. Real systems have up to four.
const MAX_LEVELS: usize = 16;

/// What a version calls its files, and the lines of `memory.stat`.
struct Names {
    limits: &'static [&'static str],
    usage: &'static str,
    idle_cache: &'static str,
    busy_cache: &'static str,
}

const V1: Names = Names {
    limits: &["/memory.limit_in_bytes"],
    usage: "/memory.usage_in_bytes",
    idle_cache: "total_inactive_file",
    busy_cache: "total_active_file",
};
/// Past `memory.high` the kernel throttles the process, which is as well avoided.
const V2: Names = Names {
    limits: &["/memory.max", "/memory.high"],
    usage: "/memory.current",
    idle_cache: "inactive_file",
    busy_cache: "active_file",
};

/// A cgroup with a limit. Its folder is the first `path_len` bytes of the process's own.
#[derive(Clone, Copy)]
struct Level {
    path_len: usize,
    limit: u64,
}

/// The buffers for reading a file, kept off the stack.
struct Reader {
    path: FixedPath,
    line: [u8; 4096],
}

impl Reader {
    fn lines(&mut self, folder: &[u8], name: &str, visit: impl FnMut(&[u8])) -> Option<()> {
        for_each_line(self.path.join(folder, name)?, &mut self.line, visit)
    }

    fn bytes(&mut self, folder: &[u8], name: &str) -> Option<u64> {
        let mut count = None;
        self.lines(folder, name, |line| count = count.or(format::bytes(line)))?;
        count
    }

    fn statistics<const N: usize>(&mut self, folder: &[u8], keys: [&str; N]) -> [Option<u64>; N] {
        let mut values = [None; N];
        self.lines(folder, "/memory.stat", |line| {
            for (value, key) in values.iter_mut().zip(keys) {
                *value = value.or(format::statistic(line, key));
            }
        });
        values
    }

    fn pressure(&mut self, folder: &[u8], names: &Names, limit: u64) -> Pressure {
        let reaches = |bytes: u64, percent: u64| u128::from(bytes) * 100 >= u128::from(limit) * u128::from(percent);
        let usage = self.bytes(folder, names.usage).unwrap_or(0);
        if !reaches(usage, HIGH_PERCENT) {
            return Pressure::Low;
        }
        // Any container that reads files fills up with page cache, which the kernel can drop.
        let [idle, busy] = self.statistics(folder, [names.idle_cache, names.busy_cache]);
        let working_set = usage.saturating_sub(idle.unwrap_or(0));
        if reaches(working_set.saturating_sub(busy.unwrap_or(0)), CRITICAL_PERCENT) {
            Pressure::Critical
        } else if reaches(working_set, HIGH_PERCENT) {
            Pressure::High
        } else {
            Pressure::Low
        }
    }
}

pub(super) struct Watcher {
    /// Put before every path; empty outside tests.
    root: FixedPath,
    /// The process's cgroup as the kernel names it, and the folder where that is mounted.
    cgroup: FixedPath,
    folder: FixedPath,
    version: Version,
    levels: [Option<Level>; MAX_LEVELS],
    surveyed: Option<Instant>,
    reader: Reader,
}

impl Watcher {
    pub(super) const fn new() -> Self {
        Self {
            root: FixedPath::new(),
            cgroup: FixedPath::new(),
            folder: FixedPath::new(),
            version: Version::V1,
            levels: [None; MAX_LEVELS],
            surveyed: None,
            reader: Reader { path: FixedPath::new(), line: [0; 4096] },
        }
    }

    pub(super) fn set_root(&mut self, root: &[u8]) {
        self.root.clear().push(root);
        self.surveyed = None;
    }

    pub(super) fn limit(&self) -> Option<u64> {
        self.levels.iter().flatten().map(|level| level.limit).min()
    }

    pub(super) fn pressure(&mut self, now: Instant) -> Pressure {
        if self.surveyed.is_none_or(|then| now.duration_since(then) >= SURVEY_INTERVAL) {
            self.surveyed = Some(now);
            self.survey();
        }
        let names = self.names();
        let pressures = self.levels.iter().flatten().filter_map(|level| {
            let folder = self.folder.as_bytes().get(..level.path_len)?;
            Some(self.reader.pressure(folder, names, level.limit))
        });
        pressures.max().unwrap_or(Pressure::Low)
    }

    fn names(&self) -> &'static Names {
        match self.version {
            Version::V1 => &V1,
            Version::V2 => &V2,
        }
    }

    /// Notes the limits from the process's cgroup up to the mount point.
    fn survey(&mut self) -> Option<()> {
        self.levels = [None; MAX_LEVELS];
        self.version = self.find_cgroup()?;
        let top_len = self.find_folder()?;
        let names = self.names();
        let mut slots = self.levels.iter_mut();
        let mut folder = self.folder.as_bytes();
        loop {
            let is_top = folder.len() <= top_len;
            let mut hidden = None;
            if is_top && self.version == Version::V1 {
                // The tightest limit among the ancestors above the mount.
                [hidden] = self.reader.statistics(folder, ["hierarchical_memory_limit"]);
            }
            let own = names.limits.iter().filter_map(|name| self.reader.bytes(folder, name));
            if let Some(limit) = own.chain(hidden).min() {
                *slots.next()? = Some(Level { path_len: folder.len(), limit });
            }
            if is_top {
                return Some(());
            }
            folder = folder.get(..folder.iter().rposition(|&byte| byte == b'/')?)?;
        }
    }

    /// Fills in `cgroup`. Where both versions are mounted, version 1 has the controller if it
    /// lists it.
    fn find_cgroup(&mut self) -> Option<Version> {
        let mut found = None;
        self.reader.lines(self.root.as_bytes(), "/proc/self/cgroup", |line| {
            if let Some((version, path)) = format::membership(line).filter(|_| found != Some(Version::V1)) {
                found = self.cgroup.clear().push(path).map(|_| version);
            }
        })?;
        found
    }

    /// Fills in `folder`, and returns the length of the mount point within it. The last mount
    /// that shows the cgroup is used, because it may cover an earlier one.
    fn find_folder(&mut self) -> Option<usize> {
        let mut top_len = None;
        self.reader.lines(self.root.as_bytes(), "/proc/self/mountinfo", |line| {
            let Some(mount) = Mount::parse(line).filter(|mount| mount.version == self.version) else {
                return;
            };
            if let Some(below) = mount.path_of(self.cgroup.as_bytes()) {
                let root = self.root.as_bytes().iter().copied();
                let point = root.chain(format::unescape(mount.point));
                let folder = self.folder.clear().push(point).and_then(|top| top.push(below));
                top_len = folder.map(|folder| folder.len() - below.len());
            }
        })?;
        top_len
    }
}
