//! Building the contenders' binaries.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::contender::{PRELOAD_ONLY, RELEASED, Recipe};
use crate::{release, run};

/// The folder of this workspace. `cargo run` is asked first: a target folder that is copied or shared may hold a
/// program that was compiled in another checkout.
pub fn root() -> PathBuf {
    let run_by_cargo = env::var("CARGO_PKG_NAME").is_ok_and(|name| name == env!("CARGO_PKG_NAME"));
    env::var_os("CARGO_MANIFEST_DIR").filter(|_| run_by_cargo).unwrap_or(env!("CARGO_MANIFEST_DIR").into()).into()
}

/// What a binary holds beside its allocator.
#[derive(Clone, Copy, PartialEq)]
pub enum Flavour {
    Workloads,
    Probe,
    ProbeWithLto,
}

impl Flavour {
    fn folder_and_features(self) -> (&'static str, &'static str) {
        match self {
            Self::Workloads => ("contenders", "workloads"),
            Self::Probe => ("probes", ""),
            Self::ProbeWithLto => ("probes-lto", ""),
        }
    }
}

/// Cargo's target folder, in which this program lies.
fn target() -> Result<PathBuf> {
    let program = env::current_exe()?;
    Ok(program.ancestors().nth(2).context("not run from a target folder")?.to_owned())
}

/// A folder for what the comparison makes, created if need be.
pub fn folder(name: &str) -> Result<PathBuf> {
    let path = target()?.join(name);
    fs::create_dir_all(&path).with_context(|| format!("cannot create {}", path.display()))?;
    Ok(path)
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(root());
    cargo
}

/// Says where a contender's binary is, after building it if `build` is set.
pub fn binary(recipe: &Recipe, flavour: Flavour, build: bool) -> Result<PathBuf> {
    ensure!(recipe.target != PRELOAD_ONLY, "{PRELOAD_ONLY} runs in the preload mode alone");
    let (kept_in, features) = flavour.folder_and_features();
    let kept = folder(kept_in)?.join(recipe.file_name());
    if build {
        eprintln!("building {} from {}", kept.display(), root().display());
        // One call for each contender, or Cargo would link all the allocators into each binary.
        let mut cargo = cargo();
        if recipe.is_release() {
            cargo.current_dir(release::workspace()?);
        }
        cargo.args(["build", "--quiet", "--release", "--package", "contenders"]);
        cargo.args(["--bin", recipe.target, "--features", recipe.features, "--features", features]);
        cargo.arg("--target-dir").arg(target()?);
        if flavour == Flavour::ProbeWithLto {
            cargo.args(["--config", "profile.release.lto=true"]);
        }
        run::to_success(&mut cargo)?;
        // A rename replaces a binary that is running, which a copy cannot.
        let fresh = kept.with_extension("new");
        fs::copy(target()?.join("release").join(recipe.target), &fresh)?;
        fs::rename(fresh, &kept)?;
    }
    require(&kept)?;
    Ok(kept)
}

/// Says where a preload library of avalloc is, after building it as a user would if `build` is set.
pub fn preload_library(recipe: &Recipe, build: bool) -> Result<PathBuf> {
    let project = if recipe.is_release() { release::project()? } else { root().join("../..").canonicalize()? };
    let (target, features) = match (&*recipe.file_name(), env::var_os("CARGO_TARGET_DIR")) {
        // Apart, so that they do not take the place of the ordinary library.
        ("avalloc-hardened", _) => (folder("hardened")?, "avalloc-capi/hardened"),
        (RELEASED, _) => (folder("released/target")?, ""),
        (_, Some(_)) => (target()?, ""),
        (_, None) => (project.join("target"), ""),
    };
    let library = target.join("release/libavalloc.so");
    if build {
        eprintln!("building {}", library.display());
        let arguments = ["build", "--quiet", "--release", "--workspace", "--features", features, "--target-dir"];
        run::to_success(cargo().current_dir(project).args(arguments).arg(target))?;
    }
    require(&library)?;
    Ok(library)
}

pub fn require(built: &Path) -> Result<()> {
    ensure!(built.exists(), "{} has not been built; --no-build and --build need an earlier build", built.display());
    Ok(())
}
