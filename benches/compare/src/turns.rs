//! Timing in short turns. A machine's speed drifts over seconds, so runs that follow each other cannot be compared.
//! Here all contenders live at once, and all but one are stopped: each meets the same drift.
//!
//! A program says `done` when it is ready. It does a unit of work for each line on its stdin, and says `done` again.
//! At the end of stdin it prints its checksum. It must not sleep, since its time is the sum of its turns.
//!
//! The first unit does not count. In a virtual machine, the first touch of a page costs up to ten times as much in one
//! run as in the next, and in so short a run that would decide the result.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;

use crate::cores::Cores;
use crate::process::{Mappings, Process};
use crate::run::{self, Figures};

/// Long beside the time that it takes to fill the caches again, and short beside the drift.
const TURN: Duration = Duration::from_millis(20);
/// A contender may do fewer units than the others once it has had this many times the winner's time.
const MOST_BEHIND: f64 = 1.5;

/// When a contender has done enough. Close ones do the same work, since a heap changes from unit to unit.
#[derive(Default)]
struct Finish {
    units: Option<u32>,
    winners_time: Option<Duration>,
}

impl Finish {
    fn is_reached(&mut self, units: u32, spent: Duration) -> bool {
        if self.units.is_some_and(|wanted| units >= wanted) {
            self.winners_time.get_or_insert(spent);
            return true;
        }
        self.winners_time.is_some_and(|time| spent > time.mul_f64(MOST_BEHIND))
    }
}

struct Runner {
    process: Process,
    /// The units begun. Until it has finished, the last is under way.
    units: u32,
    spent: Duration,
    finished: bool,
    /// The time and the page faults up to the end of the first unit.
    warm_up: (Duration, f64),
    huge_mib: f64,
}

impl Runner {
    fn when_ready(mut process: Process) -> Result<Self> {
        process.read(|_| ())?;
        process.freeze()?;
        process.prompt()?;
        Ok(Self {
            process,
            units: 1,
            spent: Duration::ZERO,
            finished: false,
            warm_up: Default::default(),
            huge_mib: 0.0,
        })
    }

    fn take_turn(&mut self, finish: &mut Finish) -> Result<()> {
        let start = Instant::now();
        self.process.thaw()?;
        while !self.finished && self.process.has_output_by(start + TURN)? {
            self.process.read(|_| ())?;
            let spent = self.spent + start.elapsed();
            if self.units == 1 {
                self.warm_up = (spent, self.process.page_faults()?);
            } else {
                self.finished = finish.is_reached(self.units, spent);
            }
            if !self.finished {
                self.units += 1;
                self.process.prompt()?;
            }
        }
        self.process.freeze()?;
        self.spent += start.elapsed();
        Ok(())
    }

    fn figures(mut self) -> Result<Figures> {
        let units = f64::from(self.units - 1);
        let (faults, peak) = (self.process.page_faults()? - self.warm_up.1, self.process.peak_mib()?);
        // A figure that the program prints comes first, and so counts.
        let figures = self.process.finish()?.with("seconds", (self.spent - self.warm_up.0).as_secs_f64() / units);
        Ok(figures.with("faults", faults / units).with("peak", peak).with("huge", self.huge_mib))
    }
}

/// Gives each program turns for at least `length`. Returns its `seconds` and `faults` for a unit, its `peak`, the most
/// MiB that it was seen to have on `huge` pages, and its `checksum`.
pub fn race(commands: Vec<Command>, length: Duration, rng: &mut Rng) -> Result<Vec<Figures>> {
    let patience = run::PATIENCE + 4 * commands.len() as u32 * length.as_secs() as u32;
    let start = |mut command| {
        run::limit(&mut command, patience);
        Process::start(command)
    };
    let processes = commands.into_iter().map(start).collect::<Result<Vec<_>>>()?;
    let mut runners = processes.into_iter().map(Runner::when_ready).collect::<Result<Vec<_>>>()?;
    let (mut finish, cores) = (Finish::default(), Cores::allowed()?);
    for lap in 0u32.. {
        // One virtual core may be half as fast as another for seconds, and a thread tends to stay where it is. But it
        // does not wake on the core from which it is woken, so on two cores all contenders change sides with this one.
        cores.move_to(lap as usize)?;
        if finish.units.is_none() && TURN * lap >= length {
            finish.units = runners.iter().map(|runner| runner.units).max();
        }
        let mut running: Vec<_> = runners.iter_mut().filter(|runner| !runner.finished).collect();
        if running.is_empty() {
            break;
        }
        rng.shuffle(&mut running);
        for runner in running {
            runner.take_turn(&mut finish)?;
            // A look walks the page tables, so it is rare.
            if (lap + 1).is_power_of_two() {
                runner.huge_mib = runner.huge_mib.max(Mappings::of(runner.process.id())?.mib("AnonHugePages")?);
            }
        }
    }
    runners.into_iter().map(Runner::figures).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Command {
        let mut shell = Command::new("sh");
        shell.args(["-c", script]);
        shell
    }

    #[test]
    fn close_contenders_do_the_same_work_and_a_slow_one_less() {
        let (mut finish, millis) = (Finish::default(), Duration::from_millis);
        assert!(!finish.is_reached(9, millis(90)));
        finish.units = Some(10);
        assert!(finish.is_reached(10, millis(100)));
        assert!(!finish.is_reached(9, millis(140)) && finish.is_reached(10, millis(149)));
        assert!(finish.is_reached(1, millis(151)));
    }

    #[test]
    fn each_program_gets_work_and_keeps_its_own_figures() {
        let script = |name| format!("echo done; while read -r _; do n={name}; echo done; done; echo checksum $n");
        let commands = vec![shell(&script("a")), shell(&script("b"))];
        let figures = race(commands, 2 * TURN, &mut Rng::with_seed(0)).unwrap();
        assert_eq!([0, 1].map(|index| figures[index].text("checksum").unwrap()), ["a", "b"]);
    }

    #[test]
    fn a_program_that_ends_in_its_turn_is_an_error() {
        for status in [0, 3] {
            let commands = vec![shell(&format!("echo done; read -r _; exit {status}"))];
            assert!(race(commands, TURN, &mut Rng::with_seed(0)).is_err());
        }
    }
}
