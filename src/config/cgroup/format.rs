//! The lines of the kernel's files about cgroups.

use std::str;

/// Version 1 writes "no limit" as a number near `i64::MAX` that depends on the page size.
const UNLIMITED_FROM: u64 = 1 << 62;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    V1,
    V2,
}

fn names_memory(list: &[u8]) -> bool {
    list.split(|&byte| byte == b',').any(|name| name == b"memory")
}

/// From a line of `/proc/self/cgroup`, the process's place in a hierarchy that may govern memory.
pub(crate) fn membership(line: &[u8]) -> Option<(Version, &[u8])> {
    let mut fields = line.splitn(3, |&byte| byte == b':');
    match (fields.next()?, fields.next()?, fields.next()?) {
        (b"0", b"", path) => Some((Version::V2, path)),
        (_, controllers, path) => names_memory(controllers).then_some((Version::V1, path)),
    }
}

/// A mounted hierarchy that may govern memory. Both paths are still escaped.
pub(crate) struct Mount<'a> {
    pub(crate) version: Version,
    /// The cgroup that appears at `point`: in a container, often not the hierarchy's root.
    root: &'a [u8],
    pub(crate) point: &'a [u8],
}

impl<'a> Mount<'a> {
    /// One that shows the whole hierarchy.
    pub(crate) fn whole(version: Version, point: &'a str) -> Self {
        Self { version, root: b"/", point: point.as_bytes() }
    }

    /// From a line of `/proc/self/mountinfo`.
    pub(crate) fn parse(line: &'a [u8]) -> Option<Self> {
        let mut fields = line.split(|&byte| byte == b' ');
        let (root, point) = (fields.nth(3)?, fields.next()?);
        fields.find(|field| field == b"-")?;
        let version = match fields.next()? {
            b"cgroup2" => Version::V2,
            b"cgroup" if names_memory(fields.nth(1)?) => Version::V1,
            _ => return None,
        };
        Some(Self { version, root, point })
    }

    /// The path of `cgroup` below the mount point: empty, or starting with a slash.
    pub(crate) fn path_of<'b>(&self, cgroup: &'b [u8]) -> Option<&'b [u8]> {
        let mut rest = cgroup.strip_suffix(b"/").unwrap_or(cgroup);
        for byte in unescape(self.root.strip_suffix(b"/").unwrap_or(self.root)) {
            rest = rest.strip_prefix(&[byte])?;
        }
        // A process outside its cgroup namespace sees `..`, which leads out of the mount.
        let mut names = rest.split(|&byte| byte == b'/');
        (names.next() == Some(b"") && names.all(|name| name != b"..")).then_some(rest)
    }
}

/// Undoes mountinfo's escapes, such as `\040` for a space.
pub(crate) fn unescape(mut text: &[u8]) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let byte;
        (byte, text) = match text {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', rest @ ..] => {
                (((a - b'0') << 6) | ((b - b'0') << 3) | (c - b'0'), rest)
            }
            [byte, rest @ ..] => (*byte, rest),
            [] => return None,
        };
        Some(byte)
    })
}

/// A count of bytes, or `None` for `max` and its like.
pub(crate) fn bytes(text: &[u8]) -> Option<u64> {
    let count = str::from_utf8(text.trim_ascii()).ok()?.parse().ok()?;
    (count < UNLIMITED_FROM).then_some(count)
}

/// The value in a line of `memory.stat`, if the line is about `key`.
pub(crate) fn statistic(line: &[u8], key: &str) -> Option<u64> {
    bytes(line.strip_prefix(key.as_bytes())?.strip_prefix(b" ")?)
}
