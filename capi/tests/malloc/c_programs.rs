//! The programs in tests/c.

use std::fs;

use crate::support::{Folder, LIBRARIES, Output, run, run_on_avalloc, run_preloaded, shared_library};

#[test]
fn conformance_holds_when_preloaded() {
    let folder = Folder::new();
    run_preloaded(&mut folder.command(folder.compile("conformance.c", &[])));
}

#[test]
fn conformance_holds_under_the_profiler() {
    let folder = Folder::new();
    run_preloaded(folder.command(folder.compile("conformance.c", &[])).env("AVALLOC_PROFILE", "heap.pb.gz"));
    assert!(folder.join("heap.pb.gz").exists());
}

fn conformance_with_the_static_library(kinds: &[&str]) {
    let archive = LIBRARIES.join("libavalloc.a");
    for &kind in kinds {
        let folder = Folder::new();
        let program = folder.compile("conformance.c", &[kind, archive.to_str().unwrap(), "-lm"]);
        run_on_avalloc(&mut folder.command(program));
    }
}

#[test]
fn conformance_holds_with_the_static_library() {
    conformance_with_the_static_library(&["-pie", "-no-pie"]);
}

#[test]
fn conformance_holds_in_a_fully_static_program() {
    conformance_with_the_static_library(&["-static"]);
}

#[test]
fn conformance_holds_in_a_static_pie() {
    conformance_with_the_static_library(&["-static-pie"]);
}

fn memory(case: &str) -> Output {
    let folder = Folder::new();
    run_preloaded(folder.command(folder.compile("memory.c", &[])).arg(case))
}

cases! {
    memory:
    mallinfo_follows_the_heap,
    old_mallinfo_stops_at_int_max,
    malloc_info_reports_the_heap,
    mallopt_says_what_it_honours,
    running_out_is_enomem_and_passes,
    memory_freed_to_sleeping_threads_comes_back,
}

fn on_the_break(case: &str) {
    let folder = Folder::new();
    run_preloaded(folder.command(folder.compile("memory.c", &[])).arg(case).env("AVALLOC_SOURCE", "sbrk"));
}

cases! {
    on_the_break:
    malloc_trim_gives_back_pages_and_the_break,
    the_break_comes_down_after_large_blocks,
    the_program_may_move_the_break,
    mmap_takes_over_where_the_break_ends,
}

#[test]
fn malloc_stats_prints() {
    let printed = memory("malloc_stats_prints").stderr;
    assert!(printed.lines().any(|line| line.split_whitespace().eq(["live", "64.0", "MiB"])), "{printed}");
}

fn lifetime(case: &str) {
    let program = |folder: &Folder, libraries: &[&str]| {
        let neighbour = folder.compile("neighbour.c", &["-shared", "-fPIC", "-Wl,-z,initfirst"]);
        fs::copy(&neighbour, folder.join("copy.so")).unwrap();
        let mut program = folder.command(folder.compile("lifetime.c", &[&[&*neighbour], libraries].concat()));
        program.args([case, "./copy.so"]);
        program
    };
    let preloaded = run_preloaded(&mut program(&Folder::new(), &[]));
    let archive = LIBRARIES.join("libavalloc.a");
    let linked = run_on_avalloc(&mut program(&Folder::new(), &[archive.to_str().unwrap(), "-lm"]));
    assert_eq!([preloaded.stdout, linked.stdout], ["the end"; 2]);
}

/// With libc ahead of it the library is not `malloc`.
#[test]
fn an_unused_library_leaves_the_environment_whole() {
    let folder = Folder::new();
    let libraries = format!("libc.so.6 {}", shared_library().display());
    let printed = run(folder.command("printenv").arg("LD_PRELOAD").env("LD_PRELOAD", &libraries)).stdout;
    assert_eq!(printed.trim_end(), libraries);
}

cases! {
    lifetime:
    from_the_loader_to_the_last_flush,
    libraries_come_and_go,
    threads_allocate_while_they_end,
    fork_while_threads_allocate,
    the_main_thread_may_exit_first,
}

#[test]
fn a_late_malloc_leaves_libc_its_heap_and_the_break() {
    let folder = Folder::new();
    let mut host = folder.command(folder.compile("host.c", &[]));
    run_on_avalloc(host.arg("a_late_malloc_leaves_libc_its_heap_and_the_break").arg(shared_library()));
}

fn calls(case: &str) -> Folder {
    let folder = Folder::new();
    run_on_avalloc(folder.command(folder.compile_linked("calls.c")).arg(case));
    folder
}

cases! { calls: stats_and_trim_agree, stats_fit_older_and_newer_callers, relocating_survivors_gives_their_pages_back }

#[test]
fn profiles_name_the_c_function_that_allocated() {
    let folder = calls("profiles_are_written");
    let pprof = run(folder.command("gzip").args(["-dc", "heap.pb.gz"])).stdout;
    for report in [pprof, fs::read_to_string(folder.join("heap.svg")).unwrap()] {
        assert!(report.contains("hoard_for_the_profile"), "{report}");
    }
}

#[test]
fn the_environment_forbids_profiles() {
    let folder = Folder::new();
    let mut program = folder.command(folder.compile_linked("calls.c"));
    run(program.arg("the_environment_forbids_profiles").env("AVALLOC_PROFILE", "off"));
}
