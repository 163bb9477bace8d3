//! The flags that all modes share.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::build::{self, Flavour};
use crate::contender::{self, Contender};

#[derive(clap::Args)]
#[command(next_help_heading = "Options of all modes")]
pub struct Options {
    /// Allocators to run, separated by commas; `compare --help` lists them
    #[arg(short, long, global = true, value_delimiter = ',')]
    pub allocators: Vec<String>,
    /// Kinds to run, separated by commas; an unknown name lists them [default: all]
    #[arg(short, long, global = true, value_delimiter = ',')]
    kinds: Vec<String>,
    /// Runs to take the median of, in the modes that measure time
    #[arg(short, long, global = true, default_value = "5")]
    pub rounds: NonZeroUsize,
    /// One more contender: a binary (or library, to preload) kept from an earlier build; may be repeated
    #[arg(long, global = true, value_name = "NAME=PATH", value_parser = parse_extra)]
    pub extra: Vec<(String, PathBuf)>,
    /// Measure what was last built
    #[arg(long, global = true, conflicts_with = "build_only")]
    pub no_build: bool,
    /// Build, and measure nothing
    #[arg(long, global = true)]
    pub build_only: bool,
}

fn parse_extra(text: &str) -> Result<(String, PathBuf), String> {
    let (name, path) = text.split_once('=').ok_or("expected NAME=PATH")?;
    let path = std::fs::canonicalize(path).map_err(|error| format!("{path}: {error}"))?;
    Ok((name.to_owned(), path))
}

impl Options {
    /// The contenders that were asked for, or else `defaults`, and the extra ones. `locate` builds
    /// one if it should, and says where it is.
    pub fn select(
        &self,
        defaults: &[&str],
        locate: impl Fn(&contender::Recipe) -> Result<PathBuf>,
    ) -> Result<Vec<Contender>> {
        let asked: Vec<_> = self.allocators.iter().map(String::as_str).collect();
        let names = if asked.is_empty() { defaults } else { &asked };
        let recipes = names.iter().map(|name| contender::recipe(name));
        let mut contenders = Vec::new();
        for recipe in recipes.collect::<Result<Vec<_>>>()? {
            contenders.push(Contender::new(recipe, locate(recipe)?)?);
        }
        contenders.extend(self.extra.iter().map(|(name, path)| Contender::extra(name, path)));
        Ok(contenders)
    }

    /// Like `select`, for contenders that are Rust binaries.
    pub fn binaries(&self, defaults: &[&str], flavour: Flavour) -> Result<Vec<Contender>> {
        self.select(defaults, |recipe| build::binary(recipe, flavour, !self.no_build))
    }

    /// Those of `kinds` that were asked for.
    pub fn filter<K>(&self, mut kinds: Vec<K>, name: impl Fn(&K) -> &str) -> Result<Vec<K>> {
        let known: Vec<_> = kinds.iter().map(&name).collect();
        if let Some(unknown) = self.kinds.iter().find(|asked| !known.contains(&asked.as_str())) {
            bail!("unknown kind `{unknown}`; this mode has {}", known.join(", "));
        }
        if !self.kinds.is_empty() {
            kinds.retain(|kind| self.kinds.iter().any(|asked| asked == name(kind)));
        }
        Ok(kinds)
    }
}
