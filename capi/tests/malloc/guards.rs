//! Sampled guard pages under preload.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use crate::support::{Folder, run_preloaded, shared_library};

fn guarded(folder: &Folder, program: &str) -> Command {
    let mut command = folder.command(program);
    command.env("AVALLOC_GUARD", "all").env("LD_PRELOAD", shared_library());
    command
}

/// What the command printed, which this signal must end.
fn crash(command: &mut Command, signal: i32) -> String {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.signal(), Some(signal), "{command:?}: {stderr}");
    stderr
}

#[test]
fn planted_bugs_are_reported_with_their_stacks() {
    let folder = Folder::new();
    let program = folder.compile("bugs.c", &["-O0"]);
    // Blocks are aligned to 16 bytes, so one of 24 ends before its page does.
    let bugs: [(_, _, &[_]); 6] = [
        ("use-after-free:24", "use after free", &["accessed", "freed", "allocated"]),
        ("overflow:4800", "buffer overflow", &["accessed", "allocated"]),
        ("overflow:24", "buffer overflow", &["found when it was freed", "allocated"]),
        ("overflow-after-shrinking:33", "buffer overflow", &["accessed", "allocated"]),
        ("underflow:24", "buffer underflow", &["found when it was freed", "allocated"]),
        ("double-free:24", "double free", &["passed to the allocator", "freed", "allocated"]),
    ];
    for (bug, name, events) in bugs {
        let report = crash(guarded(&folder, &program).arg(bug), libc::SIGABRT);
        assert!(report.starts_with(&format!("avalloc: {name} at 0x")), "{report}");
        for event in events {
            let mut stack = report.lines().skip_while(|line| !line.starts_with(&format!("{event} by thread ")));
            assert!(stack.by_ref().take(3).any(|frame| frame.starts_with("    plant_named (")), "{event}: {report}");
        }
    }
}

#[test]
fn conformance_holds_with_every_block_guarded() {
    let folder = Folder::new();
    run_preloaded(&mut guarded(&folder, &folder.compile("conformance.c", &[])));
}

#[test]
fn python_runs_with_every_block_guarded_and_keeps_its_own_handler() {
    let folder = Folder::new();
    let script = "import json, os, sys, threading
threads = [threading.Thread(target=lambda: json.loads(json.dumps([[str(n)] for n in range(3000)]))) for _ in range(4)]
[thread.start() for thread in threads]
os.wait() if os.fork() else os._exit(len(json.dumps([])) - 2)
[thread.join() for thread in threads]";
    run_preloaded(guarded(&folder, "python3").args(["-c", script]));

    let script = "import ctypes; ctypes.string_at(8)";
    let report = crash(guarded(&folder, "python3").args(["-X", "faulthandler", "-c", script]), libc::SIGSEGV);
    assert!(report.starts_with("Fatal Python error: Segmentation fault"), "{report}");
}

#[test]
fn a_signal_that_a_process_sends_ends_the_program_as_it_did() {
    let folder = Folder::new();
    assert_eq!(crash(guarded(&folder, "sh").args(["-c", "kill -SEGV $$"]), libc::SIGSEGV), "");
}

/// avalloc's handler is in place before Rust's runtime looks whether there is one.
#[test]
fn a_rust_program_still_reports_its_stack_overflow() {
    let folder = Folder::new();
    let source = "#[allow(unconditional_recursion)] fn main() { main(); println!(); }";
    std::fs::write(folder.join("deep.rs"), source).unwrap();
    crate::support::run(Command::new("rustc").arg(folder.join("deep.rs")).arg("-o").arg(folder.join("deep")));
    let report = crash(&mut guarded(&folder, "./deep"), libc::SIGABRT);
    assert!(report.contains("has overflowed its stack"), "{report}");
}
