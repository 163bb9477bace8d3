//! Builds the libraries and the test programs, and runs them.

use std::env;
use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

pub const CRATE: &str = env!("CARGO_MANIFEST_DIR");
pub const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");
const PATIENCE_SECONDS: u32 = 60;

/// The folder of the two libraries. `LIBAVALLOC_DIR` names another build to test.
pub static LIBRARIES: LazyLock<PathBuf> = LazyLock::new(|| {
    env::var_os("LIBAVALLOC_DIR").map(PathBuf::from).unwrap_or_else(|| {
        let target = Path::new(SCRATCH).parent().unwrap();
        let features = cfg!(feature = "hardened").then_some("--features=avalloc-capi/hardened");
        let log = run(cargo(Path::new(CRATE), target).args(["--release", "--workspace"]).args(features)).stderr;
        assert!(!log.contains("collision"), "{log}");
        target.join("release")
    })
});

pub fn shared_library() -> PathBuf {
    LIBRARIES.join("libavalloc.so")
}

pub fn cargo(workspace: &Path, target: &Path) -> Command {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(workspace).args(["build", "--locked", "--target-dir"]).arg(target);
    command
}

pub struct Output {
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command, which must succeed.
#[track_caller]
pub fn run(command: &mut Command) -> Output {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{command:?}: {}\n{stderr}", output.status);
    crate::process::pass_on_skip(&stderr);
    Output { stdout, stderr }
}

/// Runs a command, and checks by the statistics at exit that avalloc was its heap.
#[track_caller]
pub fn run_on_avalloc(command: &mut Command) -> Output {
    let output = run(command.env("AVALLOC_STATS", "on"));
    let used = output.stderr.lines().any(|line| line.starts_with("peak resident") && line.ends_with("iB"));
    assert!(used, "{command:?} took no memory from avalloc:\n{}", output.stderr);
    output
}

#[track_caller]
pub fn run_preloaded(command: &mut Command) -> Output {
    run_on_avalloc(command.env("LD_PRELOAD", shared_library()))
}

/// A folder to compile and run in.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir_in(SCRATCH).unwrap())
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A command that runs here, with none of the caller's settings, and is ended if it hangs.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.0).env_clear().envs(env::vars_os().filter(|(name, _)| name == "PATH"));
        // SAFETY: `alarm` is safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::alarm(PATIENCE_SECONDS);
                Ok(())
            })
        };
        command
    }

    /// Compiles a file of tests/c, with `options` after it, and returns the path of the result. `TEST_COMPILERS`
    /// names a folder with another `cc` and `c++`.
    pub fn compile(&self, source: &str, options: &[&str]) -> String {
        let (name, extension) = source.split_once('.').unwrap();
        let result = self.join(name).into_os_string().into_string().unwrap();
        let compilers = PathBuf::from(env::var_os("TEST_COMPILERS").unwrap_or_default());
        let mut compiler = self.command(compilers.join(if extension == "c" { "cc" } else { "c++" }));
        compiler.args(["-O1", "-fno-builtin", "-pthread", "-D_GNU_SOURCE", "-o", &result]);
        run(compiler.arg(format!("-I{CRATE}/include")).arg(format!("{CRATE}/tests/c/{source}")).args(options));
        result
    }

    /// As `compile`, linked with the shared library.
    pub fn compile_linked(&self, source: &str) -> String {
        let folder = LIBRARIES.display();
        self.compile(source, &[&format!("-L{folder}"), &format!("-Wl,-rpath,{folder}"), "-lavalloc"])
    }
}
