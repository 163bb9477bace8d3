//! The source of avalloc's last release, from the repository's history.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::{build, run};

const COMMIT: &str = "c0d7a58";

/// The released project, unpacked under the target folder.
pub fn project() -> Result<PathBuf> {
    let project = build::folder("released")?.join(COMMIT);
    if !project.exists() {
        let (archive, unfinished) = (project.with_extension("tar"), build::folder("released/unfinished")?);
        let mut git = Command::new("git");
        git.current_dir(build::root().join("../..")).args(["archive", COMMIT, "--output"]).arg(&archive);
        run::to_success(&mut git).with_context(|| format!("`released` needs a clone that has commit {COMMIT}"))?;
        let mut tar = Command::new("tar");
        run::to_success(tar.arg("-xf").arg(&archive).arg("--exclude=benches/compare").arg("-C").arg(&unfinished))?;
        fs::remove_file(archive)?;
        fs::rename(unfinished, &project)?;
    }
    Ok(project)
}

/// Today's benchmark, linked into the released project, where its path to avalloc leads to the released code.
pub fn workspace() -> Result<PathBuf> {
    let workspace = project()?.join("benches/compare");
    if workspace.exists() {
        fs::remove_dir_all(&workspace)?;
    }
    fs::create_dir_all(workspace.join("contenders"))?;
    for part in ["Cargo.toml", "contenders/src", "src", "workloads"] {
        symlink(build::root().join(part), workspace.join(part))?;
    }
    // Cargo refuses a manifest that names a feature which the release lacks.
    let (manifest, released) = ("contenders/Cargo.toml", fs::read_to_string(project()?.join("Cargo.toml"))?);
    let is_known = |line: &&str| {
        let feature = line.split_once("[\"avalloc/").and_then(|(_, rest)| rest.split('"').next());
        feature.is_none_or(|feature| released.contains(&format!("\n{feature} = ")))
    };
    let text = fs::read_to_string(build::root().join(manifest))?;
    fs::write(workspace.join(manifest), text.lines().filter(is_known).collect::<Vec<_>>().join("\n"))?;
    // A copy, since Cargo rewrites it if the release had other dependencies.
    fs::copy(build::root().join("Cargo.lock"), workspace.join("Cargo.lock"))?;
    Ok(workspace)
}
