//! Unmodified programs give the same results with the library preloaded as without it.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use crate::support::{CRATE, Folder, Output, run, run_preloaded};

type Runner = fn(&mut Command) -> Output;

/// Does `work` in a fresh folder on each allocator.
fn assert_same(work: impl Fn(&Folder, Runner) -> String) {
    let expected = work(&Folder::new(), run);
    assert!(!expected.is_empty());
    assert!(work(&Folder::new(), run_preloaded) == expected, "the results differ");
}

fn scrambled_lines(count: u64) -> String {
    (0..count).fold(String::new(), |mut text, line| {
        writeln!(text, "{:x}", line.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (line % 40)).unwrap();
        text
    })
}

#[test]
fn python_with_threads_fork_and_a_subprocess() {
    // `python3` may be a script that finds the interpreter.
    let python = run(Command::new("python3").args(["-c", "import sys; print(sys.executable)"])).stdout;
    assert_same(|folder, run| {
        run(folder.command(python.trim()).arg(format!("{CRATE}/tests/workers.py")).env("PYTHONMALLOC", "malloc")).stdout
    });
}

#[test]
fn git_commits_packs_and_compares() {
    assert_same(|folder, run| {
        let git = |arguments: &str| {
            let mut git = folder.command("git");
            git.envs(["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"].map(|name| (name, "2020-01-01T00:00:00Z")));
            run(git.args(["-c", "user.name=test", "-c", "user.email=test@localhost"]).args(arguments.split(' '))).stdout
        };
        git("init");
        for commit in 1..=3 {
            for file in 1..=20 {
                fs::write(folder.join(&format!("{file}.txt")), scrambled_lines(100 * file + 30 * commit)).unwrap();
            }
            git("add .");
            git("commit --message=Grow");
        }
        git("repack -adf --threads=4");
        git("fsck --strict") + &git("log --patch") + &git("grep --threads=4 abc")
    });
}

#[test]
fn sort_in_parallel() {
    // Below 128 Ki lines `sort` starts no thread.
    let lines = scrambled_lines(400_000);
    assert_same(|folder, run| {
        fs::write(folder.join("lines"), &lines).unwrap();
        run(folder.command("sort").args(["--parallel=4", "--buffer-size=100M", "lines"])).stdout
    });
}

#[test]
fn a_cpp_compile() {
    assert_same(|folder, run| {
        let mut compiler = folder.command("c++");
        compiler.args(["-O2", "-S", "-o-", "-frandom-seed=1"]).arg(format!("-I{CRATE}/include"));
        run(compiler.arg(format!("{CRATE}/tests/c/operators.cpp"))).stdout
    });
}
