//! Finds the process's cgroup, and which of its ancestors have limits.

use super::format::{self, Mount, Version};
use super::reader::{Names, Reader, V1, V2};
use crate::config::path::FixedPath;

/// How many nested limits are watched, from the innermost out. Real systems have up to four.
pub(super) const MAX_LEVELS: usize = 16;

/// A cgroup with a limit. Its folder is the first `path_len` bytes of the process's own.
#[derive(Clone, Copy)]
pub(super) struct Level {
    pub(super) path_len: usize,
    pub(super) limit: u64,
}

pub(super) type Levels = [Option<Level>; MAX_LEVELS];

/// The process's cgroup.
pub(super) struct Place {
    version: Version,
    /// As the kernel names it.
    cgroup: FixedPath,
    /// Where it is mounted, and the length of the mount point within that. There is none if no mount shows it.
    pub(super) folder: FixedPath,
    top_len: Option<usize>,
    /// Whether the last two belong to the first two.
    pub(super) is_found: bool,
}

impl Place {
    pub(super) const fn new() -> Self {
        Self {
            version: Version::V1,
            cgroup: FixedPath::new(),
            folder: FixedPath::new(),
            top_len: None,
            is_found: false,
        }
    }

    pub(super) fn names(&self) -> &'static Names {
        match self.version {
            Version::V1 => &V1,
            Version::V2 => &V2,
        }
    }

    /// Notes which cgroup the process is in. Where both versions are mounted, version 1 has the controller if it
    /// lists it, and the kernel lists it first.
    pub(super) fn follow_process(&mut self, reader: &mut Reader, root: &[u8]) -> Option<()> {
        let mut found = None;
        reader.own_lines(root, ["/proc/thread-self/cgroup", "/proc/self/cgroup"], |line| {
            let Some((version, path)) = format::membership(line).filter(|_| found != Some(Version::V1)) else { return };
            found = Some(version);
            if (version, path) != (self.version, self.cgroup.as_bytes()) {
                (self.version, self.is_found) = (version, false);
                self.cgroup.clear().push(path);
            }
        })?;
        found.map(drop)
    }

    /// Looks in the usual place first, since a table of thousands of mounts takes milliseconds to read. In that table
    /// the last mount that shows the cgroup is used, because it may cover an earlier one.
    pub(super) fn find_folder(&mut self, reader: &mut Reader, root: &[u8]) {
        let names = self.names();
        self.try_mount(root, &Mount::whole(self.version, names.usual_mount));
        if self.top_len.is_none() || reader.lines(self.folder.as_bytes(), names.landmark, |_| ()).is_none() {
            self.top_len = None;
            reader.own_lines(root, ["/proc/thread-self/mountinfo", "/proc/self/mountinfo"], |line| {
                if let Some(mount) = Mount::parse(line).filter(|mount| mount.version == self.version) {
                    self.try_mount(root, &mount);
                }
            });
        }
        self.is_found = !reader.was_hindered;
    }

    fn try_mount(&mut self, root: &[u8], mount: &Mount) {
        if let Some(below) = mount.path_of(self.cgroup.as_bytes()) {
            let point = root.iter().copied().chain(format::unescape(mount.point));
            let folder = self.folder.clear().push(point).and_then(|top| top.push(below));
            self.top_len = folder.map(|folder| folder.len() - below.len());
        }
    }

    /// The limits from the cgroup up to the mount point.
    pub(super) fn read_limits(&self, reader: &mut Reader, levels: &mut Levels) -> Option<()> {
        let (top_len, mut slots) = (self.top_len?, levels.iter_mut());
        let mut folder = self.folder.as_bytes();
        loop {
            let is_top = folder.len() <= top_len;
            let mut hidden = None;
            if is_top && self.version == Version::V1 {
                // The tightest limit among the ancestors above the mount.
                [hidden] = reader.statistics(folder, ["hierarchical_memory_limit"]);
            }
            let own = self.names().limits.iter().filter_map(|name| reader.bytes(folder, name));
            if let Some(limit) = own.chain(hidden).min() {
                *slots.next()? = Some(Level { path_len: folder.len(), limit });
            }
            if is_top {
                return Some(());
            }
            folder = folder.get(..folder.iter().rposition(|&byte| byte == b'/')?)?;
        }
    }
}
