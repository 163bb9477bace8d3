//! Labels and headroom from C, and the stack walk in programs that are hard on it.

use std::fs;

use crate::support::{Folder, LIBRARIES, run_on_avalloc, run_preloaded};

#[test]
fn labels_and_the_headroom_work_from_c() {
    let folder = Folder::new();
    let program = folder.compile_linked("calls.c");
    run_on_avalloc(folder.command(&program).arg("labels_count_what_their_thread_allocates"));
    run_on_avalloc(folder.command(&program).arg("the_headroom_follows_the_heap").env("AVALLOC_LIMIT", "30M"));
}

/// It can fail only on glibc before 2.35, which scripts/cross-test has routes to.
#[test]
fn a_child_that_was_forked_during_a_sample_can_walk_its_libraries() {
    let folder = Folder::new();
    let mut program = folder.command(folder.compile("forked.c", &[]));
    run_preloaded(program.env("AVALLOC_PROFILE", "/dev/null").env("AVALLOC_PROFILE_INTERVAL", "1"));
}

/// Runs sampled.cpp with the static library and a sample at every block, and returns its flame graph.
fn sample_every_block(folder: &Folder, options: &[&str]) -> String {
    let archive = LIBRARIES.join("libavalloc.a");
    let program = folder.compile("sampled.cpp", &[options, &[archive.to_str().unwrap(), "-lm"]].concat());
    run_on_avalloc(folder.command(program).env("AVALLOC_PROFILE", "heap.pb.gz").env("AVALLOC_PROFILE_INTERVAL", "1"));
    fs::read_to_string(folder.join("heap.svg")).unwrap()
}

#[test]
fn a_sample_inside_the_libgcc_of_a_fully_static_program_does_not_wait_for_its_lock() {
    let svg = sample_every_block(&Folder::new(), &["-static"]);
    assert!(svg.contains("hoard_after_the_throw (1,000,000 bytes") && svg.contains("<title>main ("), "{svg}");
}

#[test]
fn a_library_in_the_place_of_a_closed_one_is_walked_by_its_own_rules() {
    let folder = Folder::new();
    for (name, size) in [("first.so", "-DFRAME_BYTES=1000"), ("second.so", "-DFRAME_BYTES=3000")] {
        fs::rename(folder.compile("sampled.cpp", &["-shared", "-fPIC", size]), folder.join(name)).unwrap();
    }
    let svg = sample_every_block(&folder, &["-DWITH_PLUGINS"]);
    for frame in ["&lt;1&gt;(char const*) (1,0", "&lt;2&gt;(char const*) (3,0"] {
        assert!(svg.contains(frame), "{frame} in {svg}");
    }
}
