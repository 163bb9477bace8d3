//! The JSON that the service is fed.

use std::path::{Path, PathBuf};
use std::process::Command;

use axum::body::Bytes;
use serde_json::Value;

use crate::Result;

pub struct Document {
    /// What is sent.
    pub text: Bytes,
    /// What must come back: the same value, as serde_json prints it.
    pub answer: Bytes,
}

impl Document {
    fn parse(text: Bytes) -> serde_json::Result<Self> {
        let answer = serde_json::from_slice::<Value>(&text)?.to_string().into();
        Ok(Self { text, answer })
    }
}

/// One document for each file or, with no files, for each package that this project is built from.
pub fn load(files: &[PathBuf]) -> Result<Vec<Document>> {
    if files.is_empty() {
        let packages = packages()?;
        println!("Documents: the {} packages in `cargo metadata`", packages.len());
        return packages.iter().map(|package| Ok(Document::parse(package.to_string().into())?)).collect();
    }
    files.iter().map(|path| read(path).map_err(|error| format!("{}: {error}", path.display()).into())).collect()
}

fn read(path: &Path) -> Result<Document> {
    let bytes = std::fs::read(path)?;
    // Windows tools write byte-order marks, and PowerShell's `>` writes UTF-16.
    let text = match &bytes[..] {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        _ => bytes,
    };
    Document::parse(text.into()).map_err(|error| format!("not JSON: {error}").into())
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>> {
    let units: Option<Vec<_>> = bytes.chunks(2).map(|pair| pair.try_into().ok().map(unit)).collect();
    Ok(String::from_utf16(&units.ok_or("UTF-16 that ends in the middle of a character")?)?.into_bytes())
}

fn packages() -> Result<Vec<Value>> {
    let about = cargo(&["-vV"])?;
    let host = about.lines().find_map(|line| line.strip_prefix("host: ")).ok_or("`cargo -vV` names no host")?;
    // Listing the dependencies may need the network; the project's own packages never do.
    let text = cargo(&["metadata", "--format-version=1", "--filter-platform", host])
        .or_else(|_| cargo(&["metadata", "--format-version=1", "--no-deps"]))?;
    Ok(serde_json::from_value(serde_json::from_str::<Value>(&text)?["packages"].take())?)
}

fn cargo(arguments: &[&str]) -> Result<String> {
    let failed = |why: &str| format!("`cargo {}` failed: {why}; name some JSON files instead", arguments.join(" "));
    let output = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(arguments)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .map_err(|error| failed(&error.to_string()))?;
    if !output.status.success() {
        return Err(failed(String::from_utf8_lossy(&output.stderr).trim()).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
