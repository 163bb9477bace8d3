//! The allocators, and how each is built and set up.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::build;

/// The allocator that ratios refer to.
pub const REFERENCE: &str = "mimalloc";
/// The allocator under test.
pub const SUBJECT: &str = "avalloc";
/// Its last release.
pub const RELEASED: &str = "released";
/// The release once more. How far the two are apart shows the noise.
pub const CONTROL: &str = "control";
/// Every allocator at its default settings.
pub const STOCK: &[&str] = &["glibc", "jemalloc", "mimalloc", "snmalloc", "rusty_alloc", "rallocator", SUBJECT];
/// Those, and the release twice.
pub const TIMED: &[&str] =
    &["glibc", "jemalloc", "mimalloc", "snmalloc", "rusty_alloc", "rallocator", RELEASED, CONTROL, SUBJECT];
/// Those at their defaults, and the two that can be told to give memory back.
pub const STOCK_AND_PURGING: &[&str] = &[
    "glibc",
    "jemalloc",
    "jemalloc-tuned",
    "mimalloc",
    "mimalloc-tuned",
    "snmalloc",
    "rusty_alloc",
    "rallocator",
    SUBJECT,
];
/// The peer that has no binary, and can only be preloaded.
pub const PRELOAD_ONLY: &str = "tcmalloc";

pub struct Recipe {
    pub name: &'static str,
    /// The binary target in `contenders/`.
    pub target: &'static str,
    pub features: &'static str,
    settings: Settings,
}

enum Settings {
    Stock,
    Variables(&'static [(&'static str, &'static str)]),
    /// With a profile to write, and these variables.
    Profiling(&'static [(&'static str, &'static str)]),
}

impl Recipe {
    const fn new(name: &'static str, target: &'static str, features: &'static str) -> Self {
        Self { name, target, features, settings: Settings::Stock }
    }

    const fn with(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    pub fn is_release(&self) -> bool {
        [RELEASED, CONTROL].contains(&self.name)
    }

    /// What its binary is kept as. Recipes that differ in settings alone share one.
    pub fn file_name(&self) -> String {
        if self.is_release() {
            return RELEASED.into();
        }
        let variant = self.features.split_once(',');
        variant.map_or(self.target.into(), |(_, feature)| format!("{}-{feature}", self.target))
    }
}

const JEMALLOC_TUNING: &str = "background_thread:true,dirty_decay_ms:1000,muzzy_decay_ms:0";

const RECIPES: &[Recipe] = &[
    Recipe::new("glibc", "glibc", ""),
    Recipe::new("jemalloc", "jemalloc", "tikv-jemallocator"),
    Recipe::new("mimalloc", "mimalloc", "mimalloc"),
    Recipe::new("snmalloc", "snmalloc", "snmalloc-rs"),
    Recipe::new("rusty_alloc", "rusty_alloc", "rusty_alloc-api"),
    Recipe::new("rallocator", "rallocator", "rallocator"),
    Recipe::new(PRELOAD_ONLY, PRELOAD_ONLY, ""),
    // The crate's jemalloc reads the first name, and a preloaded one the second.
    Recipe::new("jemalloc-tuned", "jemalloc", "tikv-jemallocator")
        .with(Settings::Variables(&[("_RJEM_MALLOC_CONF", JEMALLOC_TUNING), ("MALLOC_CONF", JEMALLOC_TUNING)])),
    Recipe::new("mimalloc-tuned", "mimalloc", "mimalloc").with(Settings::Variables(&[("MIMALLOC_PURGE_DELAY", "0")])),
    Recipe::new(RELEASED, SUBJECT, "avalloc"),
    Recipe::new(CONTROL, SUBJECT, "avalloc"),
    Recipe::new(SUBJECT, SUBJECT, "avalloc"),
    Recipe::new("avalloc-reclaimer-off", SUBJECT, "avalloc").with(Settings::Variables(&[("AVALLOC_RECLAIMER", "off")])),
    Recipe::new("avalloc-hardened", SUBJECT, "avalloc,hardened"),
    Recipe::new("avalloc-counters", SUBJECT, "avalloc,counters"),
    Recipe::new("avalloc-budget-off", SUBJECT, "avalloc,budget"),
    Recipe::new("avalloc-budget-on", SUBJECT, "avalloc,budget").with(Settings::Variables(&[("UNDER_BUDGET", "1")])),
    Recipe::new("avalloc-profile-off", SUBJECT, "avalloc,profile"),
    Recipe::new("avalloc-guard-on", SUBJECT, "avalloc,profile").with(Settings::Variables(&[("AVALLOC_GUARD", "on")])),
    Recipe::new("avalloc-profile-on", SUBJECT, "avalloc,profile").with(Settings::Profiling(&[])),
    Recipe::new("avalloc-labels-on", SUBJECT, "avalloc,profile")
        .with(Settings::Profiling(&[("AVALLOC_PROFILE_STACKS", "off")])),
];

pub fn recipe(name: &str) -> Result<&'static Recipe> {
    RECIPES.iter().find(|recipe| recipe.name == name).ok_or_else(|| {
        let names: Vec<_> = RECIPES.iter().map(|recipe| recipe.name).collect();
        anyhow!("unknown allocator `{name}`; there are {}", names.join(", "))
    })
}

/// An allocator that is ready to run.
pub struct Contender {
    pub name: String,
    /// Its binary, or the library to preload.
    pub path: PathBuf,
    pub environment: Vec<(&'static str, OsString)>,
    /// Whether it is another project's allocator, rather than a build of avalloc.
    pub is_peer: bool,
}

impl Contender {
    pub fn new(recipe: &Recipe, path: PathBuf) -> Result<Self> {
        let environment = match recipe.settings {
            Settings::Stock => Vec::new(),
            Settings::Variables(pairs) => pairs.iter().map(|&(k, v)| (k, v.into())).collect(),
            Settings::Profiling(pairs) => {
                let profile = ("AVALLOC_PROFILE", build::folder("scratch")?.join("heap.pb.gz").into());
                pairs.iter().map(|&(k, v)| (k, v.into())).chain([profile]).collect()
            }
        };
        Ok(Self { name: recipe.name.into(), path, environment, is_peer: recipe.target != SUBJECT })
    }

    pub fn extra(name: &str, path: &Path) -> Self {
        Self { name: name.into(), path: path.into(), environment: Vec::new(), is_peer: false }
    }
}

pub fn position(contenders: &[Contender], name: &str) -> Option<usize> {
    names(contenders).position(|other| other == name)
}

pub fn names(contenders: &[Contender]) -> impl Iterator<Item = &str> {
    contenders.iter().map(|contender| contender.name.as_str())
}
