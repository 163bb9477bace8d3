//! The programs that run under preload.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::inputs;
use crate::{build, run};

pub struct Program {
    pub name: &'static str,
    pub description: &'static str,
    /// Puts the input into a folder, and returns the command to measure.
    pub prepare: fn(&Path) -> Result<Command>,
}

pub const PROGRAMS: [Program; 5] = [
    Program { name: "python", description: "JSON, dictionaries and syntax trees in python3", prepare: python },
    Program { name: "git", description: "git log with patches", prepare: git_log },
    Program { name: "sort", description: "sort --parallel", prepare: sort },
    Program { name: "c++", description: "compile C++", prepare: compile_cpp },
    Program { name: "churn", description: "random churn in C, on two threads", prepare: churn },
];

/// The kind that measures an empty program.
pub const START: &str = "start";

fn source(file: &str) -> PathBuf {
    build::root().join("programs").join(file)
}

/// Compiles one of the C programs into `folder`.
pub fn compile(name: &str, folder: &Path) -> Result<PathBuf> {
    let program = folder.join(name);
    let flags = ["-O2", "-fno-builtin", "-pthread", "-o"];
    run::to_success(Command::new("cc").args(flags).arg(&program).arg(source(&format!("{name}.c"))))?;
    Ok(program)
}

fn python(_: &Path) -> Result<Command> {
    // `python3` may be a version manager's script, whose time is not wanted.
    let interpreter = run::output(Command::new("python3").args(["-c", "import sys; print(sys.executable)"]))?;
    let mut python = Command::new(interpreter.trim());
    python.arg(source("objects.py")).env("PYTHONMALLOC", "malloc").env("PYTHONHASHSEED", "0");
    Ok(python)
}

fn git_log(folder: &Path) -> Result<Command> {
    let (repository, history) = (folder.join("repository.git"), folder.join("history"));
    let git = || {
        let mut git = Command::new("git");
        git.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1").env("GIT_DIR", &repository);
        git
    };
    if repository.exists() {
        fs::remove_dir_all(&repository)?;
    }
    inputs::write(&history, inputs::history)?;
    run::to_success(git().args(["init", "--quiet", "--bare"]))?;
    run::to_success(git().args(["fast-import", "--quiet"]).stdin(File::open(history)?))?;
    let mut log = git();
    log.args(["log", "--patch", "--stat", "main"]);
    Ok(log)
}

fn sort(folder: &Path) -> Result<Command> {
    let lines = folder.join("lines");
    inputs::write(&lines, inputs::lines)?;
    let mut sort = Command::new("sort");
    sort.arg("--parallel=2").arg(lines).env("LC_ALL", "C");
    Ok(sort)
}

fn compile_cpp(_: &Path) -> Result<Command> {
    let mut compiler = Command::new("c++");
    compiler.args(["-std=c++17", "-O1", "-S", "-o", "-"]).arg(source("words.cpp"));
    Ok(compiler)
}

fn churn(folder: &Path) -> Result<Command> {
    compile("churn", folder).map(Command::new)
}
