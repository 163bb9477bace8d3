//! The heap profiler. Each call returns zero or an error number.

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::{fs, io};

use avalloc::profile;
use libc::{EINVAL, EIO, ENODATA, ENOMEM, EPERM};

const PPROF: c_int = 0;
const FLAME_GRAPH: c_int = 1;

#[unsafe(no_mangle)]
extern "C" fn avalloc_profile_start() -> c_int {
    if profile::start() { 0 } else { EPERM }
}

#[unsafe(no_mangle)]
extern "C" fn avalloc_profile_stop() -> c_int {
    if profile::stop() { 0 } else { EPERM }
}

/// # Safety
/// `path` is null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn avalloc_profile_write(path: *const c_char, format: c_int) -> c_int {
    if path.is_null() {
        return EINVAL;
    }
    // SAFETY: the caller's promise.
    let path = OsStr::from_bytes(unsafe { CStr::from_ptr(path) }.to_bytes());
    let report = match format {
        PPROF => profile::pprof(),
        FLAME_GRAPH => profile::flame_graph().map(String::into_bytes),
        _ => return EINVAL,
    };
    match report {
        Ok(report) => fs::write(path, report).map_or_else(|error| error.raw_os_error().unwrap_or(EIO), |()| 0),
        Err(error) if error.kind() == io::ErrorKind::OutOfMemory => ENOMEM,
        Err(_) => ENODATA,
    }
}
