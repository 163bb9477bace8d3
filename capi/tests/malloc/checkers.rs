//! The user's checkers find the bugs of tests/fixtures/bugs and of c/bugs.c, as they would without avalloc.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use crate::support::{CRATE, Folder, SCRATCH, cargo, run, shared_library};

/// A small block, a large one and a huge one.
const SIZES: [usize; 3] = [24, 40_000, 6_000_000];

/// Builds the program, and copies it into `folder`, since the next build takes its place.
fn build(folder: &Folder, features: &str, rustflags: Option<&str>) -> PathBuf {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _building = ONE_AT_A_TIME.lock();
    let target = Path::new(SCRATCH).join(if rustflags.is_some() { "bugs-sanitized" } else { "bugs" });
    let triple = format!("{}-unknown-linux-gnu", std::env::consts::ARCH);
    let mut cargo = cargo(&Path::new(CRATE).join("../tests/fixtures"), &target);
    cargo.args(["--package", "bugs", "--features", features, "--target", &triple]);
    run(cargo.envs(rustflags.iter().flat_map(|&flags| [("RUSTFLAGS", flags), ("RUSTC_BOOTSTRAP", "1")])));
    fs::copy(target.join(triple).join("debug/bugs"), folder.join("bugs")).unwrap();
    folder.join("bugs")
}

const BUGS: [(&str, &str); 5] = [
    ("use-after-free", "heap-use-after-free"),
    ("overflow", "heap-buffer-overflow"),
    ("overflow-after-shrinking", "heap-buffer-overflow"),
    ("double-free", "attempting double-free"),
    ("leak", "detected memory leaks"),
];

/// Each argument that plants a bug, with what AddressSanitizer calls it.
fn planted() -> impl Iterator<Item = (String, &'static str)> {
    BUGS.into_iter().flat_map(|(bug, report)| SIZES.map(|size| (format!("{bug}:{size}"), report)))
}

fn assert_sanitizer_finds_each(command: impl Fn() -> Command) {
    for (bug, report) in planted() {
        let output = command().arg(&bug).env("ASAN_OPTIONS", "symbolize=0").output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && stderr.contains(report), "{bug}: {stderr}");
    }
}

/// Plants them all in one run, and expects those errors and no other.
fn assert_memcheck_finds_all(valgrind: &mut Command) {
    let report = run(valgrind.args(planted().map(|(bug, _)| bug))).stderr;
    // Any number can look like a pointer into a huge block.
    let report = report.replace(',', "").replace("possibly lost", "definitely lost");
    for size in SIZES {
        let findings = [
            format!("3 bytes inside a block of size {size} free'd"),
            format!("0 bytes after a block of size {size} alloc'd"),
            format!("0 bytes after a block of size {} alloc'd", size - 1),
            format!(" {size} bytes in 1 blocks are definitely lost"),
        ];
        findings.iter().for_each(|finding| assert!(report.contains(finding), "no {finding:?} in:\n{report}"));
    }
    // It prints only one of the double frees that share their innermost calls, but counts each.
    assert!(report.contains("Invalid free()") && report.contains("ERROR SUMMARY: 12 errors"), "{report}");
    let leaks = report.split("definitely lost in loss record").skip(1);
    let is_planted = |stack: &&str| stack.lines().take(10).any(|frame| frame.contains("plant"));
    assert_eq!(leaks.filter(is_planted).count(), SIZES.len(), "{report}");
}

fn memcheck(folder: &Folder) -> Command {
    let mut command = folder.command("valgrind");
    command.args(["--leak-check=full", "--errors-for-leak-kinds=none", "--read-inline-info=no"]);
    command
}

fn rust_has_address_sanitizer() -> bool {
    let libraries = run(Command::new("rustc").args(["--print", "target-libdir"])).stdout;
    fs::read_dir(libraries.trim()).unwrap().any(|file| file.unwrap().path().to_string_lossy().ends_with("rt.asan.a"))
}

#[test]
fn address_sanitizer_finds_every_bug() {
    if !rust_has_address_sanitizer() {
        return crate::process::skip("this toolchain has no AddressSanitizer");
    }
    for features in ["", "override"] {
        let folder = Folder::new();
        let program = build(&folder, features, Some("-Zsanitizer=address"));
        assert_eq!(run(&mut folder.command(&program)).stdout, "system\n");
        assert_sanitizer_finds_each(|| folder.command(&program));
    }
}

#[test]
fn memcheck_finds_every_bug() {
    for features in ["", "override"] {
        let folder = Folder::new();
        assert_memcheck_finds_all(memcheck(&folder).arg(build(&folder, features, None)));
    }
}

/// memcheck replaces a preloaded `malloc` too, unless it is told not to.
#[test]
fn memcheck_finds_every_bug_under_preload() {
    let folder = Folder::new();
    let program = folder.compile("bugs.c", &["-O0"]);
    for options in [&[][..], &["--soname-synonyms=somalloc=nouserintercepts"]] {
        assert_memcheck_finds_all(memcheck(&folder).args(options).arg(&program).env("LD_PRELOAD", shared_library()));
    }
}

#[test]
fn a_c_program_with_a_sanitizer_may_link_the_library() {
    let folder = Folder::new();
    let archive = shared_library().with_extension("a");
    // The whole of it, so that avalloc's `malloc` hides the sanitizer's.
    let options = ["-O0", "-fsanitize=address", "-Wl,--undefined=avalloc_trim", archive.to_str().unwrap(), "-lm"];
    let program = folder.compile("bugs.c", &options);
    run(&mut folder.command(&program));
    assert_sanitizer_finds_each(|| folder.command(&program));
}

#[test]
fn the_setting_chooses_the_allocator() {
    for features in ["", "override"] {
        let folder = Folder::new();
        let program = build(&folder, features, None);
        let heap_of = |command: &mut Command, choice| run(command.env("AVALLOC_ALLOCATOR", choice)).stdout;
        assert_eq!(heap_of(&mut folder.command(&program), "system"), "system\n");
        assert_eq!(heap_of(&mut folder.command(&program), "auto"), "avalloc\n");
        if features.is_empty() {
            assert_eq!(heap_of(memcheck(&folder).arg("--error-exitcode=1").arg(&program), "avalloc"), "avalloc\n");
            for tool in ["--tool=callgrind", "--tool=cachegrind"] {
                assert_eq!(heap_of(folder.command("valgrind").arg(tool).arg(&program), "auto"), "avalloc\n");
            }
        }
    }
}

#[test]
fn a_preloaded_library_can_be_ruled_out() {
    let folder = Folder::new();
    let script = "import json, os, threading
threads = [threading.Thread(target=lambda: json.dumps(list(range(200_000)))) for _ in range(4)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
os.wait() if os.fork() else os._exit(0)";
    let mut python = folder.command("python3");
    python.args(["-c", script]).env("LD_PRELOAD", shared_library()).env("AVALLOC_STATS", "on");
    let report = run(python.env("AVALLOC_ALLOCATOR", "system")).stderr;
    let mut conformance = folder.command(folder.compile("conformance.c", &[]));
    run(conformance.env("LD_PRELOAD", shared_library()).env("AVALLOC_ALLOCATOR", "system"));
    let peaks: Vec<_> = report.lines().filter(|line| line.starts_with("peak resident")).collect();
    assert!(!peaks.is_empty() && peaks.iter().all(|line| !line.ends_with("MiB")), "{report}");
}

#[test]
fn a_static_program_says_why_it_cannot_step_aside() {
    let folder = Folder::new();
    let archive = shared_library().with_extension("a");
    let program = folder.compile("bugs.c", &["-O0", "-static", archive.to_str().unwrap(), "-lm"]);
    let stderr = run(folder.command(program).env("AVALLOC_ALLOCATOR", "system")).stderr;
    assert_eq!(stderr, "avalloc: cannot step aside: this program is static, and has no other malloc\n");
}
