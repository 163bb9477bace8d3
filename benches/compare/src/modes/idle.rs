//! What a step costs beside ten sleeping threads, and beside 10,000.
//!
//! All processes of a kind live at once, and do some steps in turn. None is stopped, which would wake every thread.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::contender::{Contender, RELEASED, SUBJECT, position};
use crate::cores::Cores;
use crate::options::Options;
use crate::process::Process;
use crate::race::median;
use crate::ratio::{Ratio, geometric_mean};
use crate::run::{self, Kind, PATIENCE};
use crate::table::{Table, number};

const THREADS: [&str; 2] = ["10", "10000"];
const TURNS_IN_A_ROUND: usize = 10;
/// For the upkeep that follows the threads' start.
const SETTLING: Duration = Duration::from_secs(2);
/// It keeps nothing for a thread that would be walked, so what it loses beside many is put down to the kernel.
const YARDSTICK: &str = "glibc";

/// One process's costs for a step, turn by turn.
#[derive(Default)]
struct Costs {
    micros: Vec<f64>,
    faults: Vec<f64>,
}

impl Costs {
    fn add_turn(&mut self, process: &mut Process) -> Result<()> {
        let faults = process.page_faults()?;
        process.prompt()?;
        let figures = process.read(|_| ())?;
        self.micros.push(figures.get("seconds")? * 1e6);
        self.faults.push((process.page_faults()? - faults) / figures.get("steps")?);
        Ok(())
    }

    fn mean_micros(&self) -> f64 {
        geometric_mean(self.micros.iter().copied())
    }

    fn cell(&self) -> String {
        format!("{} ({})", number(self.mean_micros()), number(median(self.faults.clone())))
    }
}

/// For each contender, the costs beside few threads and beside many.
fn measure(kind: &Kind, contenders: &[&Contender], turns: usize) -> Result<Vec<Costs>> {
    eprintln!("running {}", kind.name);
    let mut processes = Vec::new();
    for (contender, threads) in contenders.iter().flat_map(|contender| THREADS.map(|threads| (contender, threads))) {
        let mut process =
            Process::start(run::command(PATIENCE + turns as u32, contender, &["idle", &kind.name, threads]))?;
        process.read(|_| ())?;
        Costs::default().add_turn(&mut process)?;
        processes.push((process, Costs::default()));
    }
    thread::sleep(SETTLING);
    let cores = Cores::allowed()?;
    for turn in 0..turns {
        // So that the processes change cores, as in `turns`.
        cores.move_to(turn)?;
        processes.iter_mut().try_for_each(|(process, costs)| costs.add_turn(process))?;
    }
    Ok(processes.into_iter().map(|(_, costs)| costs).collect())
}

pub fn run(options: &Options) -> Result<()> {
    let Some((all, kinds)) = &run::prepare("idle", &[YARDSTICK, RELEASED, SUBJECT], options)? else { return Ok(()) };
    let turns = options.timed_rounds() * TURNS_IN_A_ROUND;
    let columns = ["allocator", "beside 10", "beside 10,000", "ratio"];
    let mut table =
        Table::new("Step", columns.into_iter().chain(position(all, YARDSTICK).map(|_| "net of the kernel")));
    for kind in kinds {
        // The other peers' crates have no call for it.
        let takes_part =
            |contender: &&Contender| kind.name != "trim" || !contender.is_peer || contender.name == YARDSTICK;
        let contenders: Vec<_> = all.iter().filter(takes_part).collect();
        let costs = measure(kind, &contenders, turns)?;
        let rows = contenders.iter().zip(costs.chunks(THREADS.len()));
        let yardstick = rows.clone().find(|(contender, _)| contender.name == YARDSTICK);
        let kernels = yardstick.map(|(_, costs)| (costs[1].mean_micros() - costs[0].mean_micros()).max(0.0));
        let mut label = Some(kind.label());
        for (contender, costs) in rows {
            let [few, many] = costs else { unreachable!() };
            let ratio = Ratio::of_pairs(&many.micros, &few.micros).to_string();
            let net = kernels.map(|kernels| format!("{:.2}", many.mean_micros() / (few.mean_micros() + kernels)));
            let cells = [contender.name.clone(), few.cell(), many.cell(), ratio];
            table.row(&label.take().unwrap_or_default(), cells.into_iter().chain(net));
        }
    }
    table.print(&format!("Microseconds (and page faults) for a step beside sleeping threads, over {turns} turns"));
    println!("The net ratio first adds to the time beside 10 whatever {YARDSTICK} loses beside 10,000.");
    Ok(())
}
