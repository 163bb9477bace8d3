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
    pub work: Work,
}

/// A function here puts the input into a folder, and returns the command to measure.
pub enum Work {
    /// Another project's program, one run of which is the unit of work.
    Tool(fn(&Path) -> Result<Command>),
    /// A Python program in programs/, which does units of work as `turns` asks for them.
    Script(&'static str),
    /// The same in C or C++.
    Source(&'static str),
}

impl Program {
    const fn new(name: &'static str, description: &'static str, work: Work) -> Self {
        Self { name, description, work }
    }

    pub fn prepare(&self, folder: &Path) -> Result<Command> {
        match self.work {
            Work::Tool(prepare) => {
                let (tool, mut harness) = (prepare(folder)?, Command::new(compile("tool.c", folder)?));
                harness.arg(tool.get_program()).args(tool.get_args());
                harness.envs(tool.get_envs().filter_map(|(name, value)| Some((name, value?))));
                Ok(harness)
            }
            Work::Script(file) => python(file),
            Work::Source(file) => compile(file, folder).map(Command::new),
        }
    }
}

pub const PROGRAMS: &[Program] = &[
    Program::new("python", "JSON, dictionaries and syntax trees in python3", Work::Script("objects.py")),
    Program::new("git", "git log with patches", Work::Tool(git_log)),
    Program::new("sort", "sort --parallel", Work::Tool(sort)),
    Program::new("c++", "compile C++", Work::Tool(compile_cpp)),
    Program::new("churn", "random churn in C, on two threads", Work::Source("churn.c")),
    Program::new("huge", "random churn on one thread, 5 to 25 MiB", Work::Source("huge.c")),
    Program::new("requests", "take 25 to 1,600 small blocks, and free them all", Work::Source("requests.c")),
    Program::new("aligned", "threads fill aligned buffers, and pass them around", Work::Source("aligned.c")),
    Program::new("pipeline", "producer allocates, consumer frees", Work::Source("pipeline.c")),
    Program::new("store", "a key-value store in C, on one thread", Work::Source("store.c")),
    Program::new("shapes", "churn through C++'s `new` and `delete`", Work::Source("shapes.cpp")),
    Program::new("containers", "C++'s maps, sets, lists and strings", Work::Source("containers.cpp")),
    Program::new("versions", "a persistent trie of `shared_ptr`s, on one thread", Work::Source("versions.cpp")),
];

/// The kind that measures an empty program.
pub const START: &str = "start";

fn source(file: &str) -> PathBuf {
    build::root().join("programs").join(file)
}

/// Compiles one of the C or C++ programs into `folder`, unless that has been done since it changed.
pub fn compile(file: &str, folder: &Path) -> Result<PathBuf> {
    let program = folder.join(file).with_extension("");
    let changed = |path: &Path| fs::metadata(path).and_then(|data| data.modified()).ok();
    if changed(&program) > changed(&source(file)).max(changed(&source("harness.h"))) {
        return Ok(program);
    }
    let (compiler, flag) = if file.ends_with(".c") { ("cc", "-fno-builtin") } else { ("c++", "-std=c++17") };
    run::to_success(
        Command::new(compiler).args(["-O2", "-D_GNU_SOURCE", flag, "-pthread", "-o"]).arg(&program).arg(source(file)),
    )?;
    Ok(program)
}

fn python(file: &str) -> Result<Command> {
    // `python3` may be a version manager's script, whose time is not wanted.
    let interpreter = run::output(Command::new("python3").args(["-c", "import sys; print(sys.executable)"]))?;
    let mut python = Command::new(interpreter.trim());
    python.arg(source(file)).env("PYTHONMALLOC", "malloc").env("PYTHONHASHSEED", "0");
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
