//! The user's checkers find the bugs of tests/fixtures/bugs, as they would without avalloc.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{CRATE, Folder, SCRATCH, cargo, run};

/// A small block, a large one and a huge one.
const SIZES: [usize; 3] = [24, 40_000, 6_000_000];

/// Builds the program, and copies it into `folder`, since the next build takes its place.
fn build(folder: &Folder, features: &str, rustflags: Option<&str>) -> PathBuf {
    let target = Path::new(SCRATCH).join(format!("bugs-{features}"));
    let triple = format!("{}-unknown-linux-gnu", std::env::consts::ARCH);
    let mut cargo = cargo(&Path::new(CRATE).join("../tests/fixtures"), &target);
    cargo.args(["--package", "bugs", "--features", features, "--target", &triple]);
    run(cargo.envs(rustflags.iter().flat_map(|&flags| [("RUSTFLAGS", flags), ("RUSTC_BOOTSTRAP", "1")])));
    fs::copy(target.join(triple).join("debug/bugs"), folder.join("bugs")).unwrap();
    folder.join("bugs")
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
    let bugs = [
        ("use-after-free", "heap-use-after-free"),
        ("overflow", "heap-buffer-overflow"),
        ("overflow-after-shrinking", "heap-buffer-overflow"),
        ("double-free", "attempting double-free"),
        ("leak", "detected memory leaks"),
    ];
    for features in ["", "override"] {
        let folder = Folder::new();
        let program = build(&folder, features, Some("-Zsanitizer=address"));
        assert_eq!(run(&mut folder.command(&program)).stdout, "system\n");
        for ((bug, report), size) in bugs.iter().flat_map(|bug| SIZES.map(|size| (bug, size))) {
            let mut command = folder.command(&program);
            let output = command.arg(format!("{bug}:{size}")).env("ASAN_OPTIONS", "symbolize=0").output().unwrap();
            let stderr = String::from_utf8_lossy(&output.stderr);
            assert!(!output.status.success() && stderr.contains(report), "{command:?}: {stderr}");
        }
    }
}
