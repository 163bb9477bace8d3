//! Which versions of glibc a file loads on.

use std::path::Path;
use std::process::Command;

/// The newest version of glibc that the loader demands for a file.
fn oldest_glibc_of(file: &Path) -> Vec<u32> {
    let needs = Command::new("readelf").arg("--version-info").arg(file).output().unwrap().stdout;
    let needs = String::from_utf8(needs).unwrap();
    let versions = needs.split("Name: GLIBC_").skip(1).filter_map(|rest| rest.split(' ').next());
    versions.map(|version| version.split('.').map_while(|number| number.parse().ok()).collect()).max().unwrap()
}

/// Expects `file` to load on every glibc that a plain Rust program does.
pub fn assert_loads_where_plain_rust_does(file: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let (source, plain) = (folder.path().join("plain.rs"), folder.path().join("plain"));
    let program = r#"fn main() { std::thread::spawn(|| std::process::Command::new("true").status()); }"#;
    std::fs::write(&source, program).unwrap();
    assert!(Command::new("rustc").arg(source).arg("-o").arg(&plain).status().unwrap().success());
    let (needed, usual) = (oldest_glibc_of(file), oldest_glibc_of(&plain));
    assert!(needed <= usual, "{} needs glibc {needed:?}, not {usual:?}", file.display());
}
