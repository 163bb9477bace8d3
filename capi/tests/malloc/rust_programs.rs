//! The crates in tests/fixtures.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{CRATE, Folder, SCRATCH, cargo, run, run_on_avalloc};

/// Builds one fixture alone, so that it gets no other's features, and returns the path of `file`.
fn build(package: &str, file: &str) -> PathBuf {
    let target = Path::new(SCRATCH).join("fixtures");
    run(cargo(&Path::new(CRATE).join("../tests/fixtures"), &target).args(["--package", package]));
    target.join("debug").join(file)
}

#[test]
fn override_gives_rust_and_c_one_heap() {
    run_on_avalloc(&mut Folder::new().command(build("override", "override")));
}

#[test]
fn a_plugin_survives_dlclose() {
    let plugin = build("plugin", "libplugin.so");
    let dynamic = run(Command::new("readelf").arg("--dynamic").arg(&plugin)).stdout;
    assert!(dynamic.contains("libc.so") && !dynamic.contains("STATIC_TLS"), "{dynamic}");

    let folder = Folder::new();
    let mut host = folder.command(folder.compile("host.c", &[]));
    run_on_avalloc(host.arg("a_plugin_survives_dlclose").arg(plugin).env("AVALLOC_PURGE_DELAY", "100ms"));
}

#[test]
fn python_loads_a_plugin() {
    let script = "import ctypes, sys; print(ctypes.CDLL(sys.argv[1]).plugin_work(1 << 24) >> 24)";
    let mut python = Command::new("python3");
    assert_eq!(run_on_avalloc(python.args(["-c", script]).arg(build("plugin", "libplugin.so"))).stdout, "1\n");
}

#[test]
fn fibers_move_between_threads_in_a_plugin() {
    let script = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).plugin_move_fibers()";
    run_on_avalloc(Command::new("python3").args(["-c", script]).arg(build("plugin", "libplugin.so")));
}

/// This test is built with the C library's features, as all in the workspace are.
#[test]
fn only_override_replaces_the_malloc_of_a_rust_program() {
    // SAFETY: the block is only looked up, and freed.
    unsafe {
        let block = libc::malloc(100);
        assert_eq!(avalloc::__internal::sizeless::is_ours(block.cast()), avalloc::__internal::malloc::IS_EXPORTED);
        libc::free(block);
    }
}
