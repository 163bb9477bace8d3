//! C++'s `new` and `delete`.

use std::path::Path;

use crate::process::skip;
use crate::support::{Folder, LIBRARIES, run, run_on_avalloc, run_preloaded, shared_library};

#[test]
fn new_and_delete_work_in_every_form() {
    let folder = Folder::new();
    run_on_avalloc(&mut folder.command(folder.compile_linked("operators.cpp")));
}

fn with_the_static_library(kind: &str) {
    let (folder, archive) = (Folder::new(), LIBRARIES.join("libavalloc.a"));
    for source in ["operators.cpp", "replaced.cpp"] {
        run_on_avalloc(&mut folder.command(folder.compile(source, &[kind, archive.to_str().unwrap()])));
    }
}

#[test]
fn new_and_delete_work_with_the_static_library() {
    with_the_static_library("-pie");
}

#[test]
fn new_and_delete_work_in_a_fully_static_program() {
    with_the_static_library("-static");
}

#[test]
fn new_throws_in_a_library_that_a_c_program_has_opened() {
    for runtime in ["-shared-libgcc", "-static-libstdc++"] {
        let folder = Folder::new();
        let library = folder.compile("operators.cpp", &["-shared", "-fPIC", runtime]);
        let mut host = folder.command(folder.compile("host.c", &[]));
        run_preloaded(host.arg("operators_work_in_a_local_library").arg(library));
    }
}

#[test]
fn the_other_operators_call_those_that_a_program_replaces() {
    for replaced in ["-DOPERATORS", "-DMALLOC"] {
        let folder = Folder::new();
        run_preloaded(&mut folder.command(folder.compile("replaced.cpp", &[replaced])));
    }
}

#[test]
fn a_failed_new_calls_the_handler_and_throws_with_a_static_cpp_library() {
    let library = shared_library();
    for source in ["operators.cpp", "unnamed.cpp"] {
        let folder = Folder::new();
        let options = [library.to_str().unwrap(), "-static-libstdc++", "-static-libgcc", "-Wl,--gc-sections"];
        run_on_avalloc(folder.command(folder.compile(source, &options)).env("LD_LIBRARY_PATH", &*LIBRARIES));
    }
}

#[test]
fn no_block_comes_from_another_allocator_that_the_program_links() {
    for name in ["libjemalloc.so.2", "libtcmalloc_minimal.so.4"] {
        let folder = Folder::new();
        let library = run(folder.command("c++").arg(format!("-print-file-name={name}"))).stdout;
        if !Path::new(library.trim_end()).is_absolute() {
            skip(&format!("{name} is not installed"));
            continue;
        }
        let program = folder
            .compile("operators.cpp", &["-Wl,--no-as-needed", library.trim_end(), shared_library().to_str().unwrap()]);
        run_preloaded(folder.command(program).env("AVALLOC_LIMIT", "300M"));
    }
}

#[test]
fn a_program_at_a_fixed_address_keeps_the_fast_path_unless_something_replaces_free() {
    let folder = Folder::new();
    let wrapper = "./wrapper.so";
    std::fs::rename(folder.compile("fixed.cpp", &["-shared", "-fPIC", "-DWRAPPER"]), folder.join(wrapper)).unwrap();
    let program = folder.compile("fixed.cpp", &["-fno-pie", "-no-pie", "-Wl,-z,lazy"]);
    // With these settings the loader logs each call that goes through the program's stub.
    let calls = |libraries: String| {
        let mut program = folder.command(&program);
        let log = run(program.env("LD_PRELOAD", libraries).env("LD_DEBUG", "bindings").env("LD_BIND_NOT", "1")).stderr;
        log.lines().filter(|line| line.contains("symbol `free'")).count()
    };
    let ours = shared_library();
    assert!(calls(ours.display().to_string()) < 100);
    assert!(calls(format!("{wrapper} {}", ours.display())) >= 1000);
}
