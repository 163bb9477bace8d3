//! The flags that all modes share.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::build::{self, Flavour};
use crate::contender::{self, Contender};

#[derive(clap::Args)]
#[command(next_help_heading = "Options of all modes")]
pub struct Options {
    /// Allocators to run, separated by commas; `compare --help` lists them
    #[arg(short, long, global = true, value_delimiter = ',')]
    pub allocators: Vec<String>,
    /// Kinds to run, separated by commas; in `speed` also real, aged or synthetic. An unknown name lists them [default: all]
    #[arg(short, long, global = true, value_delimiter = ',')]
    pub kinds: Vec<String>,
    /// Runs of each contender, in the modes that measure time; an interval needs two
    #[arg(short, long, global = true, default_value = "3")]
    rounds: NonZeroUsize,
    /// The least time that a contender gets in a round of `speed` or `preload` [default: 0.2], or the length of
    /// `soak` [default: 600]
    #[arg(short, long, global = true, value_parser = parse_seconds)]
    pub seconds: Option<Duration>,
    /// Also print page faults and huge pages, in `speed`, `preload` and `jobs`
    #[arg(long, global = true)]
    pub pages: bool,
    /// One more contender: a binary (or library, to preload) kept from an earlier build; may be repeated
    #[arg(long, global = true, value_name = "NAME=PATH", value_parser = parse_extra)]
    pub extra: Vec<(String, PathBuf)>,
    /// Measure what was last built
    #[arg(long, global = true, conflicts_with = "build_only")]
    no_build: bool,
    /// Build only these allocators, and measure the others as they were last built
    #[arg(long, global = true, value_delimiter = ',', value_name = "ALLOCATORS", conflicts_with = "no_build")]
    build: Vec<String>,
    /// Build, and measure nothing
    #[arg(long, global = true)]
    pub build_only: bool,
}

fn parse_extra(text: &str) -> Result<(String, PathBuf), String> {
    let (name, path) = text.split_once('=').ok_or("expected NAME=PATH")?;
    let path = std::fs::canonicalize(path).map_err(|error| format!("{path}: {error}"))?;
    Ok((name.to_owned(), path))
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=1e6).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number from 0 to 1000000")
}

impl Options {
    pub fn timed_rounds(&self) -> usize {
        self.rounds.get()
    }

    pub fn run_length(&self) -> Duration {
        self.seconds.unwrap_or(Duration::from_millis(200))
    }

    pub fn builds(&self, recipe: &contender::Recipe) -> bool {
        !self.no_build && (self.build.is_empty() || self.build.iter().any(|name| name == recipe.name))
    }

    /// The contenders that were asked for, or else `defaults`, and the extra ones. `locate` builds
    /// one if it should, and says where it is.
    pub fn select(
        &self,
        defaults: &[&str],
        locate: impl Fn(&contender::Recipe) -> Result<PathBuf>,
    ) -> Result<Vec<Contender>> {
        self.build.iter().try_for_each(|name| contender::recipe(name).map(drop))?;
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
        self.select(defaults, |recipe| build::binary(recipe, flavour, self.builds(recipe)))
    }

    /// Those of `kinds` that were asked for.
    pub fn filter<K>(&self, kinds: Vec<K>, name: impl Fn(&K) -> &str) -> Result<Vec<K>> {
        self.filter_groups(kinds, name, |_| None)
    }

    /// Like `filter`, where a kind may also be asked for by its group.
    pub fn filter_groups<K>(
        &self,
        mut kinds: Vec<K>,
        name: impl Fn(&K) -> &str,
        group: impl Fn(&K) -> Option<&str>,
    ) -> Result<Vec<K>> {
        let answers_to = |kind: &K, asked: &str| name(kind) == asked || group(kind) == Some(asked);
        if let Some(unknown) = self.kinds.iter().find(|asked| !kinds.iter().any(|kind| answers_to(kind, asked))) {
            bail!("unknown kind `{unknown}`; this mode has {}", kinds.iter().map(&name).collect::<Vec<_>>().join(", "));
        }
        if !self.kinds.is_empty() {
            kinds.retain(|kind| self.kinds.iter().any(|asked| answers_to(kind, asked)));
        }
        Ok(kinds)
    }
}
