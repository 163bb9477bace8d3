//! The program and libraries in memory, so that pprof can name addresses that we could not.

use std::ops::Range;

/// An executable mapping of a file.
pub(super) struct Object {
    pub(super) addresses: Range<usize>,
    pub(super) file_offset: usize,
    pub(super) path: String,
}

/// The program first, as pprof expects. Empty where `/proc` is not mounted.
pub(super) fn loaded() -> Vec<Object> {
    let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
    let mut objects: Vec<_> = String::from_utf8_lossy(&maps).lines().filter_map(parse).collect();
    let program = std::env::current_exe().unwrap_or_default();
    objects.sort_by_key(|object| program.as_os_str() != &*object.path);
    objects
}

pub(super) fn find(objects: &[Object], address: usize) -> Option<usize> {
    objects.iter().position(|object| object.addresses.contains(&address))
}

fn parse(line: &str) -> Option<Object> {
    let number = |text| usize::from_str_radix(text, 16).ok();
    let mut fields = line.splitn(6, ' ');
    let (start, end) = fields.next()?.split_once('-')?;
    fields.next().filter(|access| access.contains('x'))?;
    let file_offset = number(fields.next()?)?;
    let path = Some(fields.nth(2)?.trim_start()).filter(|path| path.starts_with('/'))?;
    Some(Object { addresses: number(start)?..number(end)?, file_offset, path: path.to_owned() })
}
