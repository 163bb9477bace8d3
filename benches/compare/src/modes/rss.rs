//! Resident memory and the cgroup's charge over time, through a burst and a rest.

use std::path::PathBuf;

use anyhow::Result;

use crate::cgroup::Cgroup;
use crate::chart::{self, Curve};
use crate::contender::{self, Contender, STOCK_AND_PURGING};
use crate::options::Options;
use crate::process::Process;
use crate::run::{self, Kind, PATIENCE};
use crate::table::{Table, number};

#[derive(clap::Args)]
pub struct Arguments {
    /// Also draw the curves into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

/// The curves of RSS and of the rise in the charge. The second is empty without a cgroup.
fn measure(contender: &Contender, kind: &Kind, cgroup: Option<&Cgroup>) -> Result<(Curve, Curve)> {
    eprintln!("running {}", contender.name);
    let charge = || cgroup.map(Cgroup::charge_mib);
    let before = charge().transpose()?.unwrap_or(0.0);
    let mut charges = Vec::new();
    let mut process = Process::start(run::command(PATIENCE, contender, &["rss", &kind.name]))?;
    let figures = process.read(|line| charges.extend(line.starts_with("sample").then(charge).flatten()))?;
    let late = figures.get("late")?;
    if late > 1.0 {
        eprintln!("warning: {}'s last free came {late:.1} s late; is the machine busy?", contender.name);
    }
    let resident: Curve = figures.samples()?;
    let charged = resident.iter().zip(charges).map(|([time, _], charge)| Ok([*time, (charge? - before).max(0.0)]));
    let charged = charged.collect::<Result<_>>()?;
    Ok((resident, charged))
}

pub fn run(arguments: &Arguments, options: &Options) -> Result<()> {
    let Some((contenders, kinds)) = &run::prepare("rss", STOCK_AND_PURGING, options)? else { return Ok(()) };
    let (kind, cgroup) = (&kinds[0], Cgroup::find());
    let curves = contenders.iter().map(|contender| measure(contender, kind, cgroup.as_ref()));
    let (resident, charged): (Vec<_>, Vec<_>) = curves.collect::<Result<_>>()?;
    let mut table = Table::new("Time", contender::names(contenders));
    for second in 0.. {
        let at = |curve: &Curve| Some(number(curve.iter().find(|[time, _]| *time >= f64::from(second))?[1]));
        let cell =
            |(resident, charged)| Some(at(resident)? + &at(charged).map_or("".into(), |mib| format!(" ({mib})")));
        let Some(cells) = resident.iter().zip(&charged).map(cell).collect::<Option<Vec<_>>>() else { break };
        table.row(&format!("{second} s"), cells);
    }
    let unit = if cgroup.is_some() { "MiB resident (and charged)" } else { "MiB resident" };
    table.print(&format!("{unit} as {}", kind.description));
    let Some(path) = &arguments.chart else { return Ok(()) };
    let mut panels = vec![("RSS", resident)];
    panels.extend(cgroup.map(|_| ("Charged to the cgroup", charged)));
    chart::memory(&format!("Memory as {}", kind.description), contenders, &panels).save(path)
}
