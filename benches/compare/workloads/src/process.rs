//! What the kernel counts for this process. Nothing here allocates.

use std::fs::File;
use std::io::Read;
use std::mem::MaybeUninit;

pub fn resident_mib() -> f64 {
    mib("/proc/self/status", "VmRSS:")
}

pub fn peak_mib() -> f64 {
    mib("/proc/self/status", "VmHWM:")
}

/// Resident pages that the kernel may take whenever it likes.
pub fn lazily_freed_mib() -> f64 {
    mib("/proc/self/smaps_rollup", "LazyFree:")
}

fn mib(path: &str, field: &str) -> f64 {
    let mut buffer = [0; 4096];
    let length = File::open(path).and_then(|mut file| file.read(&mut buffer));
    let text = std::str::from_utf8(&buffer[..length.expect("/proc is mounted")]).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
}

fn usage(who: libc::c_int) -> libc::rusage {
    let mut usage = MaybeUninit::uninit();
    // SAFETY: `getrusage` fills in the struct when it returns zero.
    unsafe {
        assert_eq!(libc::getrusage(who, usage.as_mut_ptr()), 0);
        usage.assume_init()
    }
}

pub fn page_faults() -> u64 {
    usage(libc::RUSAGE_SELF).ru_minflt as u64
}

/// The processor time of all threads, the kernel's share included.
pub fn cpu_nanos() -> u64 {
    nanos(usage(libc::RUSAGE_SELF))
}

pub fn childrens_cpu_nanos() -> u64 {
    nanos(usage(libc::RUSAGE_CHILDREN))
}

fn nanos(libc::rusage { ru_utime: user, ru_stime: kernel, .. }: libc::rusage) -> u64 {
    (user.tv_sec + kernel.tv_sec) as u64 * 1_000_000_000 + (user.tv_usec + kernel.tv_usec) as u64 * 1000
}

pub fn thread_cpu_nanos() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a local.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
