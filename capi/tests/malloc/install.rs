//! scripts/install, and programs that are built from what it installs.

use std::fs;
use std::process::Command;

use crate::support::{CRATE, Folder, LIBRARIES, run, run_on_avalloc};

fn install() -> Command {
    let mut script = Command::new(format!("{CRATE}/../scripts/install"));
    script.env("CARGO_TARGET_DIR", LIBRARIES.parent().unwrap()).arg("--no-build");
    script
}

#[test]
fn programs_are_built_from_an_installation_with_pkg_config() {
    let folder = Folder::new();
    let prefix = folder.join("my prefix");
    run(install().arg("--prefix").arg(&prefix));
    let sources = [
        "#include <avalloc.h>\n#include <stdlib.h>\nint main(void) { free(malloc(9)); avalloc_trim(); }",
        // It names nothing that the libraries define.
        "#include <stdio.h>\nint main(void) { return fopen(\"/dev/null\", \"r\") == NULL; }",
    ];
    for source in sources {
        fs::write(folder.join("main.c"), source).unwrap();
        for (kind, query) in [("-Wl,--as-needed", ""), ("-static", "--static")] {
            let build = format!("eval cc -fno-builtin {kind} main.c \"$(pkg-config {query} --cflags --libs avalloc)\"");
            run(folder.command("sh").args(["-c", &build]).env("PKG_CONFIG_PATH", prefix.join("lib/pkgconfig")));
            run_on_avalloc(folder.command(folder.join("a.out")).env("LD_LIBRARY_PATH", prefix.join("lib")));
        }
    }
}

#[test]
fn a_package_is_staged_under_destdir() {
    let folder = Folder::new();
    run(install().args(["--prefix=/opt/x", "--libdir=lib64"]).env("DESTDIR", folder.join("stage")));
    let files = ["include/avalloc.h", "lib64/libavalloc.so", "lib64/libavalloc.a"];
    assert!(files.iter().all(|file| folder.join("stage/opt/x").join(file).exists()));
    let description = fs::read_to_string(folder.join("stage/opt/x/lib64/pkgconfig/avalloc.pc")).unwrap();
    assert!(description.starts_with("prefix=/opt/x\nlibdir=/opt/x/lib64\n"), "{description}");
}

#[test]
fn a_mistyped_option_installs_nothing() {
    let folder = Folder::new();
    for arguments in [&["--prefx", "/opt"][..], &["--prefix"], &["--prefix="]] {
        let output = install().args(arguments).env("DESTDIR", folder.join("stage")).output().unwrap();
        assert!(output.status.code() == Some(2) && !folder.join("stage").exists(), "{output:?}");
    }
}
