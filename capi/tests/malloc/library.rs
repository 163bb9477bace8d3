//! What the shared library exports and needs, and how its fast paths compiled.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::glibc::assert_loads_where_plain_rust_does;
use crate::process::skip;
use crate::support::{CRATE, Folder, SCRATCH, run, shared_library};

const MALLOC_FAMILY: &str = "malloc free calloc realloc reallocarray aligned_alloc posix_memalign memalign valloc \
    pvalloc malloc_usable_size free_sized free_aligned_sized malloc_trim mallinfo mallinfo2 mallopt malloc_stats \
    malloc_info";

/// All that the C++ library has, but for the placement forms.
fn operators() -> Vec<String> {
    let library = run(Command::new("c++").arg("-print-file-name=libstdc++.so")).stdout;
    let symbols = run(Command::new("nm").args(["--dynamic", "--defined-only", library.trim_end()])).stdout;
    let names = symbols.lines().filter_map(|line| line.split(' ').next_back()?.split('@').next());
    names
        .filter(|name| ["_Znw", "_Zna", "_Zdl", "_Zda"].iter().any(|start| name.starts_with(start)))
        .map(String::from)
        .collect()
}

fn inspect(tool: &str, options: &[&str]) -> String {
    run(Command::new(tool).env("LC_ALL", "C").args(options).arg(shared_library())).stdout
}

#[test]
fn it_exports_the_malloc_family_the_operators_and_the_header_and_no_more() {
    let header = fs::read_to_string(format!("{CRATE}/include/avalloc.h")).unwrap();
    let declared = header.split([' ', '*']).filter_map(|word| Some(word.split_once('(')?.0));
    let in_c = declared.filter(|name| name.starts_with("avalloc_")).chain(MALLOC_FAMILY.split(' '));
    let expected: BTreeSet<_> = in_c.map(String::from).chain(operators()).collect();
    let symbols = inspect("nm", &["--dynamic", "--defined-only"]);
    assert_eq!(
        symbols.lines().filter_map(|line| line.split(' ').next_back()).map(String::from).collect::<BTreeSet<_>>(),
        expected
    );
}

#[test]
fn every_linker_exports_the_operators() {
    // Unoptimised, which is quick, and leaves the library of the other tests alone.
    let target = Path::new(SCRATCH).parent().unwrap();
    for linker in ["bfd", "gold", "mold"] {
        if Command::new(format!("ld.{linker}")).arg("--version").output().is_err() {
            skip(&format!("ld.{linker} is not installed"));
            continue;
        }
        let mut cargo = Command::new(env!("CARGO"));
        cargo
            .current_dir(CRATE)
            .args(["rustc", "--lib", "--locked", "--crate-type=cdylib", "--target-dir"])
            .arg(target);
        run(cargo.args(["--", &format!("-Clink-arg=-fuse-ld={linker}")]));
        let library = target.join("debug/libavalloc.so");
        let symbols = run(Command::new("nm").args(["--dynamic", "--defined-only"]).arg(library)).stdout;
        for name in operators() {
            assert!(symbols.contains(&format!(" T {name}\n")), "{linker} lacks {name}");
        }
    }
}

#[test]
fn it_loads_on_every_glibc_that_a_plain_rust_program_does() {
    assert_loads_where_plain_rust_does(&shared_library());
}

/// Each further library would slow the start of every process.
#[test]
fn it_needs_only_libc() {
    let dynamic = inspect("readelf", &["--dynamic"]);
    let needed: Vec<_> = dynamic.lines().filter(|line| line.contains("NEEDED") && !line.contains("[ld-")).collect();
    assert!(matches!(needed[..], [libc] if libc.contains("[libc.so")), "{needed:#?}");
}

#[test]
fn a_program_that_never_allocates_gets_no_heap() {
    let folder = Folder::new();
    let mut program = folder.command("true");
    let stats = run(program.env("LD_PRELOAD", shared_library()).env("AVALLOC_STATS", "on")).stderr;
    assert!(stats.lines().any(|line| line.split_whitespace().eq(["mapped", "0", "B"])), "{stats}");
}

/// A call would be to `__tls_get_addr`, or to a slow path that makes the fast one save registers.
/// A hardened build's checks do both.
#[test]
#[cfg(all(target_arch = "x86_64", not(feature = "hardened")))]
fn the_fast_paths_call_nothing_and_save_no_register() {
    let symbols = inspect("nm", &["--dynamic", "--defined-only"]);
    for function in ["malloc", "free", "_Znwm", "_ZdlPv", "_ZdlPvm"] {
        // By address, since an operator has several names.
        let line = symbols.lines().find(|line| line.ends_with(&format!(" {function}"))).unwrap();
        let code = inspect("objdump", &["--no-show-raw-insn", "-d", &format!("--start-address=0x{}", &line[..16])]);
        let code = code.split("\n\n").find(|function| function.contains(">:")).unwrap();
        assert!(code.contains("%fs:") && !code.contains("\tcall") && !code.contains("\tpush"), "{code}");
    }
}
