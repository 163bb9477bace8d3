//! What the profiler alone needs of the system. It may run inside `malloc`, so nothing here allocates.

pub(crate) mod faults;
mod files;
mod objects;

pub(crate) use files::{MappedFile, path_from, write_file};
#[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
pub(super) use objects::prepare_to_find_objects;
pub(crate) use objects::{Object, PROGRAM_FILE, for_each_code_mapping, program_entry};

/// The system's unwinder may call `malloc`, so the profiler has to use its own.
#[inline(always)]
pub(crate) fn walk_stack(_: &mut [usize]) -> Option<usize> {
    None
}
