//! Sets these `cfg`s:
//!
//! - `native`, where avalloc is its own allocator. Elsewhere it forwards to the system's.
//! - `can_be_malloc`, where it can also stand in for C's.
//! - `sampling`, where it can sample allocations, for the profiler or for budgets.
//! - `guards`, where it has sampled guard pages.
//! - `optimised_alone`, where a profile override has it optimised in a program that most likely is not.
//! - `has_allocator_api`, where the compiler allows `#![feature(allocator_api)]`.
//! - `has_std_allocator`, where it takes an implementation of the standard library's `Allocator`.

use std::env;
use std::path::Path;
use std::process::Command;

/// The sanitizers that watch the heap by replacing `malloc`. The others, such as `cfi`, harden programs in production.
const HEAP_SANITIZERS: [&str; 7] = ["address", "dataflow", "hwaddress", "leak", "memory", "realtime", "thread"];

/// Has every signature that src/std_allocator.rs relies on.
const ALLOCATOR_PROBE: &str = "
    use core::{alloc::{AllocError, Allocator, Layout}, ptr::NonNull};
    type Outcome = Result<NonNull<[u8]>, AllocError>;
    struct Probe;
    unsafe impl Allocator for &Probe {
        fn allocate(&self, _: Layout) -> Outcome { Err(AllocError) }
        fn allocate_zeroed(&self, _: Layout) -> Outcome { Err(AllocError) }
        unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
        unsafe fn grow(&self, _: NonNull<u8>, _: Layout, _: Layout) -> Outcome { Err(AllocError) }
        unsafe fn grow_zeroed(&self, _: NonNull<u8>, _: Layout, _: Layout) -> Outcome { Err(AllocError) }
        unsafe fn shrink(&self, _: NonNull<u8>, _: Layout, _: Layout) -> Outcome { Err(AllocError) }
    }";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=RUSTC_BOOTSTRAP");
    println!("cargo::rustc-check-cfg=cfg(native, sampling, can_be_malloc, has_allocator_api, has_std_allocator)");
    println!("cargo::rustc-check-cfg=cfg(guards, optimised_alone)");
    let is_linux = is("CARGO_CFG_TARGET_OS", &["linux"])
        && is("CARGO_CFG_TARGET_ARCH", &["x86_64", "aarch64"])
        && is("CARGO_CFG_TARGET_ENV", &["gnu", "musl"]);
    let is_windows = is("CARGO_FEATURE_NATIVE_WINDOWS", &["1"])
        && is("CARGO_CFG_TARGET_OS", &["windows"])
        && is("CARGO_CFG_TARGET_ARCH", &["x86_64"])
        && is("CARGO_CFG_TARGET_VENDOR", &["pc"]);
    if is("CARGO_FEATURE_STD", &["1"])
        && (is_linux || is_windows)
        && is("CARGO_CFG_TARGET_POINTER_WIDTH", &["64"])
        && !is_for_a_checker()
    {
        println!("cargo::rustc-cfg=native");
        if is("CARGO_FEATURE_PROFILE", &["1"]) || is("CARGO_FEATURE_BUDGET", &["1"]) {
            println!("cargo::rustc-cfg=sampling");
        }
        if is_linux {
            println!("cargo::rustc-cfg=can_be_malloc");
        }
        if is_linux && is("CARGO_FEATURE_PROFILE", &["1"]) {
            println!("cargo::rustc-cfg=guards");
        }
    }
    if is("PROFILE", &["debug"]) && !is("OPT_LEVEL", &["0", "1"]) {
        println!("cargo::rustc-cfg=optimised_alone");
    }

    // Any crate in a build can turn allocator-api2's trait into the unstable one, and nothing tells this crate.
    // So it asks for the feature wherever it may.
    let mut gate = "#![feature(allocator_api)]";
    if compiles(gate) == Some(true) {
        println!("cargo::rustc-cfg=has_allocator_api");
    } else {
        gate = "";
    }
    if compiles(&format!("{gate}{ALLOCATOR_PROBE}")) == Some(true) {
        println!("cargo::rustc-cfg=has_std_allocator");
    }
}

/// Whether one of the variable's values, which commas separate, is among these.
fn is(variable: &str, values: &[&str]) -> bool {
    env::var(variable).is_ok_and(|list| list.split(',').any(|value| values.contains(&value)))
}

/// Miri and the sanitizers see a program's heap bugs only in blocks of the system's allocator.
fn is_for_a_checker() -> bool {
    env::var_os("CARGO_CFG_MIRI").is_some()
        || (is("CARGO_CFG_SANITIZE", &HEAP_SANITIZERS) && !is("CARGO_FEATURE___SANITIZE_SELF", &["1"]))
}

/// Whether the compiler takes `source` as a crate, with the unstable features that this build allows.
fn compiles(source: &str) -> Option<bool> {
    let folder = env::var_os("OUT_DIR")?;
    let probe = Path::new(&folder).join("probe.rs");
    std::fs::write(&probe, format!("#![no_std] {source}")).ok()?;
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    let mut compiler = Command::new(env::var_os("RUSTC")?);
    compiler.args(["--crate-name=avalloc", "--crate-type=lib", "--edition=2024", "--emit=metadata"]);
    compiler.arg("--cap-lints=allow").args(
        flags
            .split('\x1f')
            .filter(|flag| flag.contains("allow-features="))
            .map(|flag| if flag.starts_with("-Z") { flag.to_owned() } else { format!("-Z{flag}") }),
    );
    Some(compiler.arg("--out-dir").arg(folder).arg(probe).output().ok()?.status.success())
}
