//! Finding the libraries to preload.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::peers;
use crate::contender::{CONTROL, Contender, PRELOAD_ONLY, RELEASED, Recipe, SUBJECT};
use crate::options::Options;
use crate::{build, run};

/// The peers that are taken from the system.
const INSTALLED: [(&str, &str); 2] = [("jemalloc", "libjemalloc.so.2"), (PRELOAD_ONLY, "libtcmalloc_minimal.so.4")];

/// Asks the C compiler, which knows the system's folders.
fn installed(file: &str) -> Result<PathBuf> {
    let path = PathBuf::from(run::output(Command::new("cc").arg(format!("-print-file-name={file}")))?.trim());
    ensure!(path.is_absolute(), "{file} is not installed");
    Ok(path.canonicalize()?)
}

/// glibc has an empty path, for nothing to preload.
fn locate(recipe: &Recipe, options: &Options) -> Result<PathBuf> {
    match &*recipe.file_name() {
        "glibc" => Ok(PathBuf::new()),
        // The library always has the profiler.
        SUBJECT | RELEASED | "avalloc-profile" | "avalloc-hardened" => {
            build::preload_library(recipe, options.builds(recipe))
        }
        "mimalloc" => peers::mimalloc(options.builds(recipe)),
        "snmalloc" => peers::snmalloc(options.builds(recipe)),
        name => {
            let peer = INSTALLED.iter().find(|(peer, _)| *peer == name);
            installed(peer.with_context(|| format!("{name} has no library to preload; pass one with --extra"))?.1)
        }
    }
}

pub fn select(options: &Options) -> Result<Vec<Contender>> {
    let mut defaults = vec!["glibc"];
    for (peer, file) in INSTALLED.into_iter().filter(|_| options.allocators.is_empty()) {
        match installed(file) {
            Ok(_) => defaults.push(peer),
            Err(error) => eprintln!("leaving out {peer}: {error:#}"),
        }
    }
    defaults.extend(["mimalloc", "snmalloc", RELEASED, CONTROL, SUBJECT]);
    let contenders = options.select(&defaults, |recipe| locate(recipe, options))?;
    // The loader only warns of a library that it cannot load, and glibc would be measured in its place.
    for contender in preloaded(&contenders) {
        let maps = run::output(&mut preload(Command::new("cat").arg("/proc/self/maps"), contender))?;
        let path = contender.path.canonicalize()?;
        ensure!(maps.contains(&*path.to_string_lossy()), "{} cannot be preloaded", path.display());
    }
    Ok(contenders)
}

fn preloaded(contenders: &[Contender]) -> impl Iterator<Item = &Contender> {
    contenders.iter().filter(|contender| !contender.path.as_os_str().is_empty())
}

/// A copy of `command` that runs on the contender's allocator.
pub fn preload(command: &Command, contender: &Contender) -> Command {
    let mut copy = Command::new(command.get_program());
    copy.args(command.get_args()).envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    // `cargo run` sets a search path, which would add to every start.
    copy.env_remove("LD_LIBRARY_PATH").env("LD_PRELOAD", &contender.path).envs(contender.environment.iter().cloned());
    copy
}
