//! What breaks allocators, and the caller's own bugs.
//!
//! `capi/tests/faults` runs the same tests under preload, so they reach avalloc only through the
//! global allocator, the environment and `crate::subject`.

mod address_space;
mod advice;
#[cfg(target_env = "gnu")]
mod early;
mod exits;
mod fork;
#[cfg(target_env = "gnu")]
mod interpose;
mod locked;
mod misuse;
mod reclaimer;
#[cfg(target_env = "gnu")]
mod refusals;
mod sandbox;
mod seccomp;
mod signals;
mod stack;
mod stopped;
mod workload;
mod zeroes;

use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use crate::subject;
use crate::support::{assert_passed, forked, is_child, set_deadline, wait_for_harness};

type Variables<'a> = &'a [(&'a str, &'a str)];

const DEFAULTS: Variables = &[];
/// Nothing happens unless the test does it.
const NO_CLOCK: Variables = &[("AVALLOC_RECLAIMER", "off"), ("AVALLOC_PURGE_DELAY", "24h")];
const BUSY_RECLAIMER: Variables = &[("AVALLOC_RECLAIMER", "on"), ("AVALLOC_PURGE_DELAY", "20ms")];
const BUSY_SLOW_PATHS: Variables = &[("AVALLOC_RECLAIMER", "off"), ("AVALLOC_PURGE_DELAY", "20ms")];

/// Runs `test` in a process of its own, once for each command that `prepare` makes of a variant.
fn run_each<T>(variants: impl IntoIterator<Item = T>, prepare: impl Fn(&mut Command, T), test: impl FnOnce()) {
    if is_child() {
        set_deadline();
        wait_for_harness();
        return test();
    }
    for variant in variants {
        let mut command = subject::command();
        prepare(&mut command, variant);
        println!("{command:?}");
        assert_passed(&command.output().unwrap());
    }
}

/// Runs `test` in a process of its own, once in each environment.
fn run(environments: &[Variables], test: impl FnOnce()) {
    run_each(environments, |command, variables| _ = command.envs(variables.iter().copied()), test);
}

/// Runs `test` as the only thread of a fork of this process.
#[track_caller]
fn in_fork(test: impl FnOnce()) {
    let status = forked(test);
    assert!(status.success(), "{status}");
}

/// Waits until `holds`, or the process's deadline.
fn wait_until(mut holds: impl FnMut() -> bool) {
    while !holds() {
        thread::sleep(Duration::from_millis(5));
    }
}

/// The path of the reclaimer's `status` file, if it runs.
fn reclaimer_status() -> Option<String> {
    let mut tasks = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path());
    let task = tasks.find(|task| fs::read_to_string(task.join("comm")).is_ok_and(|name| name == "avalloc\n"))?;
    Some(format!("{}/status", task.display()))
}
