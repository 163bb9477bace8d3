//! Running a contender in a fresh process, and reading its figures.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::build::Flavour;
use crate::contender::Contender;
use crate::options::Options;

/// Seconds after which a run is taken to hang. No kind but the soak comes near it.
pub const PATIENCE: u32 = 180;

pub fn to_success(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed: {status}");
    Ok(())
}

/// Runs `command` and returns what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed: {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}

/// Has the process end by `SIGALRM` after `seconds`.
pub fn limit(command: &mut Command, seconds: u32) -> &mut Command {
    // SAFETY: `alarm` is async-signal-safe.
    unsafe {
        command.pre_exec(move || {
            libc::alarm(seconds);
            Ok(())
        })
    }
}

pub fn unlimited(contender: &Contender, arguments: &[&str]) -> Command {
    let mut command = Command::new(&contender.path);
    command.args(arguments).envs(contender.environment.iter().cloned());
    command
}

pub fn command(seconds: u32, contender: &Contender, arguments: &[&str]) -> Command {
    let mut command = unlimited(contender, arguments);
    limit(&mut command, seconds);
    command
}

/// A workload, as a contender lists it.
pub struct Kind {
    pub name: String,
    pub note: String,
    pub description: String,
}

impl Kind {
    pub fn label(&self) -> String {
        let separator = if self.description.is_empty() { "" } else { ": " };
        format!("`{}`{separator}{}", self.name, self.description)
    }
}

/// Builds the contenders, and returns them with the kinds of `mode` to run, unless building was all there is to do.
pub fn prepare(mode: &str, defaults: &[&str], options: &Options) -> Result<Option<(Vec<Contender>, Vec<Kind>)>> {
    let contenders = options.binaries(defaults, Flavour::Workloads)?;
    if options.build_only {
        return Ok(None);
    }
    let listing = output(Command::new(&contenders[0].path).arg(mode))?;
    let parse = |line: &str| {
        let mut fields = line.split('\t').map(str::to_owned);
        Some(Kind { name: fields.next()?, note: fields.next()?, description: fields.next()? })
    };
    let kinds: Vec<_> = listing.lines().map(parse).collect::<Option<_>>().context("malformed list of kinds")?;
    let kinds = options.filter_groups(kinds, |kind| &kind.name, |kind| (mode == "speed").then_some(&kind.note))?;
    Ok(Some((contenders, kinds)))
}

/// What one run printed: lines of `name value`.
pub struct Figures(pub String);

impl Figures {
    pub fn of(contender: &Contender, arguments: &[&str]) -> Result<Self> {
        Self::within(PATIENCE, contender, arguments)
    }

    pub fn within(seconds: u32, contender: &Contender, arguments: &[&str]) -> Result<Self> {
        output(&mut command(seconds, contender, arguments)).map(Self)
    }

    /// From a file of procfs whose lines are `Name: value`.
    pub fn of_kernel(text: &str) -> Self {
        Self(text.replace(':', " "))
    }

    /// A figure that the kernel gives in `kB`.
    pub fn mib(&self, name: &str) -> Result<f64> {
        Ok(self.text(name)?.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
    }

    pub fn with(self, name: &str, value: f64) -> Self {
        Self(format!("{}\n{name} {value}", self.0))
    }

    /// The lines `sample A B ...`, as numbers.
    pub fn samples<const N: usize>(&self) -> Result<Vec<[f64; N]>> {
        let parse = |line: &str| {
            let numbers: Option<Vec<_>> = line.split(' ').map(|number| number.parse().ok()).collect();
            numbers.and_then(|numbers| numbers.try_into().ok()).with_context(|| format!("malformed sample `{line}`"))
        };
        let samples = self.values("sample").map(parse).collect::<Result<Vec<_>>>()?;
        ensure!(!samples.is_empty(), "a run reported no samples");
        Ok(samples)
    }

    pub fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.lines().filter_map(move |line| line.strip_prefix(name)?.strip_prefix(' '))
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        self.values(name).next().with_context(|| format!("a run reported no `{name}`"))
    }

    pub fn get(&self, name: &str) -> Result<f64> {
        Ok(self.text(name)?.parse()?)
    }
}
