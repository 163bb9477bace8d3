//! Under seccomp: the list of system calls in `docs/reliability.md` is complete, and the calls that
//! it marks as optional may be refused.

use std::ffi::c_void;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::sync::{Barrier, Condvar, Mutex};
use std::time::Duration;
use std::{mem, ptr};

use libc::c_long;

use super::seccomp::Filter;
use super::workload::churn;
use super::{BUSY_SLOW_PATHS, Variables, run};
use crate::subject;
use crate::support::{KIB, MIB, forked, skip};
use crate::workers::{Blocks, fill};

const MANUAL: &str = include_str!("../../../docs/reliability.md");
/// The reclaimer starts with the second arena, and so under the filter.
const QUICK: Variables = &[("AVALLOC_PURGE_DELAY", "20ms")];

macro_rules! numbers {
    ($($name:ident)+) => { [$((stringify!($name), libc::$name)),+] };
}

/// The calls in the rows of the manual's table that contain `mark`.
fn names(mark: &str) -> impl Iterator<Item = &'static str> {
    let rows = MANUAL.lines().filter(move |line| line.starts_with("| `") && line.contains(mark));
    rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2))
}

fn listed(mark: &str) -> Vec<c_long> {
    let numbers = numbers!(
        SYS_mmap SYS_munmap SYS_mremap SYS_madvise SYS_pread64 SYS_brk SYS_futex SYS_membarrier SYS_gettid
        SYS_getpid SYS_tgkill SYS_clock_gettime SYS_openat SYS_fcntl SYS_close SYS_clone SYS_clone3 SYS_mprotect
        SYS_rt_sigprocmask SYS_rt_sigaction SYS_set_robust_list SYS_rseq SYS_prctl SYS_exit SYS_sched_getattr
        SYS_sched_getaffinity SYS_sched_setaffinity SYS_sched_setscheduler SYS_setpriority SYS_uname
        SYS_process_madvise SYS_process_vm_readv SYS_getrusage
    );
    let number =
        |name: &str| numbers.iter().find(|(known, _)| known[4..] == *name).unwrap_or_else(|| panic!("{name}")).1;
    let calls: Vec<_> = names(mark).map(number).collect();
    assert!(!calls.is_empty(), "no row says {mark}");
    calls
}

/// From now on, on all threads, `refused` fails, and anything else but `allowed` kills the process.
fn confine(allowed: &[c_long], refused: &[c_long]) {
    let mut filter = Filter::new();
    refused.iter().for_each(|&call| filter.rule(Some(call), &[], libc::SECCOMP_RET_ERRNO | libc::EPERM as u32));
    allowed.iter().for_each(|&call| filter.rule(Some(call), &[], libc::SECCOMP_RET_ALLOW));
    filter.install(libc::SECCOMP_RET_KILL_PROCESS, libc::SECCOMP_FILTER_FLAG_TSYNC);
}

/// Lets the threads take each step together.
static STEP: Barrier = Barrier::new(3);

/// All kinds of work, with no system call of its own but `futex`.
fn work() {
    static SHELF: Mutex<Blocks> = Mutex::new(Vec::new());
    STEP.wait();
    for (seed, largest) in [(1, KIB), (2, 16 * KIB), (3, 300 * KIB)] {
        let made = fill(8 * MIB, 16..largest);
        *SHELF.lock().unwrap() = made;
        assert_eq!(churn(seed, 60), 0);
        STEP.wait();
        drop(Condvar::new().wait_timeout(Mutex::new(()).lock().unwrap(), Duration::from_millis(30)));
    }
    STEP.wait();
}

/// Does the work on three threads of a forked child, two of which get their arenas under the filter.
fn work_confined(marks: &[&str], refused: &[c_long]) -> ExitStatus {
    extern "C" fn helper(_: *mut c_void) -> *mut c_void {
        STEP.wait();
        work();
        loop {
            STEP.wait();
        }
    }
    let allowed: Vec<_> = marks.iter().flat_map(|mark| listed(mark)).chain([libc::SYS_exit_group]).collect();
    forked(|| {
        for _ in 0..2 {
            // SAFETY: the handle is writable, and `helper` takes no argument.
            assert_eq!(unsafe { libc::pthread_create(&mut mem::zeroed(), ptr::null(), helper, ptr::null_mut()) }, 0);
        }
        STEP.wait();
        confine(&allowed, refused);
        work();
        subject::check_heap();
    })
}

#[test]
fn without_the_reclaimer_the_calls_for_any_process_are_enough() {
    run(&[BUSY_SLOW_PATHS], || assert!(work_confined(&["| Any process"], &[]).success()));
}

#[test]
fn the_reclaimer_needs_its_own_calls_and_no_others() {
    run(&[QUICK], || {
        assert!(work_confined(&["| Any process", "| The reclaimer"], &[]).success());
        assert_eq!(work_confined(&["| Any process"], &[]).signal(), Some(libc::SIGSYS));
    });
}

#[test]
fn the_optional_calls_may_be_refused() {
    run(&[BUSY_SLOW_PATHS, QUICK], || {
        assert!(work_confined(&["| Any process", "| The reclaimer"], &listed("| Optional")).success());
    });
}

/// A service that has `SystemCallFilter=@system-service` is killed for any other.
#[test]
fn all_the_calls_are_in_systemds_set_for_services() {
    let Ok(listing) = Command::new("systemd-analyze").arg("syscall-filter").output() else {
        return skip("there is no systemd-analyze");
    };
    let listing = String::from_utf8(listing.stdout).unwrap();
    let (mut allowed, mut next) = (vec!["@system-service"], 0);
    while let Some(&name) = allowed.get(next) {
        let members = listing.lines().skip_while(|&line| line != name).skip(1);
        allowed.extend(members.map_while(|line| line.strip_prefix("    ")));
        next += 1;
    }
    let outside: Vec<_> =
        names("| Any process").chain(names("| The reclaimer")).filter(|name| !allowed.contains(name)).collect();
    assert_eq!(outside, [""; 0]);
}
