//! A program as plain data, and how a seed decides it.

use std::fmt;

use fastrand::Rng;

const MIB: usize = 1 << 20;
/// A phase has this many. Between rounds a group may move to another thread.
pub const ROUNDS: usize = 200;

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    /// The main thread included. All live from start to end, and sleep when they have no work.
    pub threads: usize,
    pub phases: Vec<Phase>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Phase {
    pub groups: Vec<Group>,
    /// Whether the threads of a round work at once, or one after another.
    pub concurrent: bool,
    /// The room under the heap's limit, as a percentage of what the groups hold when their tables are full.
    pub room: Option<usize>,
    /// Whether, with the tables full, a forked child reads them.
    pub forks: bool,
    /// Whether the program rests when the tables have been emptied.
    pub rests: bool,
}

/// Blocks that are made, used and freed in one way. They lie in a table.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub seed: u64,
    /// Sizes spread from `least` over this many doublings.
    pub least: usize,
    pub doublings: u32,
    pub make: Make,
    pub fill: Fill,
    /// Whether the part of a zeroed block that is never written is read.
    pub reads: bool,
    pub life: Life,
    pub slots: usize,
    /// The blocks that it makes in all.
    pub steps: usize,
    /// One block in so many is never freed.
    pub survivor_in: Option<usize>,
    /// The first of `sharers` threads that replace each other's blocks.
    pub thread: usize,
    pub sharers: usize,
    /// Whether the next threads take over in each round.
    pub moves: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Make {
    Plain,
    Zeroed,
    Aligned,
    /// Filled as `realloc` doubles it.
    Doubled,
    /// Taken small, and given its size by one `realloc`.
    Reserved,
    /// Taken four times too large, and cut down by `realloc`.
    Shrunk,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fill {
    Whole,
    Quarter,
    FirstPage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Life {
    /// Freed at the end of each round.
    Scratch,
    Queue,
    Random,
    /// Kept to the end of the phase.
    Pile,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.u32(..choices.len() as u32) as usize]
}

impl Program {
    pub fn from_seed(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let threads = pick(rng, &[1, 1, 2, 2, 4, 16, 300]);
        let phase = |rng: &mut Rng| Phase {
            groups: (0..rng.u32(1..=4)).map(|_| Group::new(rng, threads)).collect(),
            concurrent: rng.bool() && threads > 1,
            room: pick(rng, &[None, None, None, None, Some(70), Some(120)]),
            forks: rng.u32(..4) == 0,
            rests: rng.u32(..3) == 0,
        };
        Self { threads, phases: (0..pick(rng, &[1, 1, 2, 3])).map(|_| phase(rng)).collect() }
    }
}

impl Group {
    fn new(rng: &mut Rng, threads: usize) -> Self {
        use {Fill::*, Life::*, Make::*};
        let round_size = 8 << rng.u32(..22);
        let make = pick(rng, &[Plain, Plain, Plain, Zeroed, Zeroed, Aligned, Doubled, Reserved, Shrunk]);
        let fill = pick(rng, &[Whole, Whole, Whole, Quarter, FirstPage]);
        let mut group = Self {
            seed: rng.u64(..),
            least: round_size + pick(rng, &[0, 0, 16, round_size / 3]),
            doublings: pick(rng, &[0, 1, 1, 3]),
            make,
            fill: if matches!(make, Doubled | Shrunk) { Whole } else { fill },
            reads: rng.bool() && make == Zeroed,
            life: pick(rng, &[Scratch, Queue, Random, Pile]),
            slots: 0,
            steps: 0,
            survivor_in: pick(rng, &[None, None, None, Some(4), Some(30), Some(1000)]),
            thread: rng.u32(..threads as u32) as usize,
            sharers: pick(rng, &[1, 1, 2, 4]).min(threads),
            moves: rng.bool() && threads > 1,
        };
        let slots = (pick(rng, &[4, 16, 64, 128]) * MIB / group.mean_size()).clamp(2, 300_000);
        (group.slots, group.steps) = match group.life {
            Scratch => (slots / 32 + 1, (slots / 32 + 1) * ROUNDS / 2),
            Queue | Random => (slots, 5 * slots),
            Pile => (slots, slots),
        };
        group
    }

    pub fn size(&self, rng: &mut Rng) -> usize {
        if self.doublings == 0 {
            return self.least;
        }
        let base = self.least << rng.u32(..self.doublings);
        base + rng.u32(..base as u32) as usize
    }

    pub fn mean_size(&self) -> usize {
        let doublings = self.doublings as usize;
        (self.least * 3 * ((1 << doublings) - 1)).checked_div(2 * doublings).unwrap_or(self.least)
    }
}

/// Those of `clauses` that hold, each after a comma.
fn write_clauses<const N: usize>(formatter: &mut fmt::Formatter, clauses: [Option<String>; N]) -> fmt::Result {
    clauses.into_iter().flatten().try_for_each(|clause| write!(formatter, ", {clause}"))?;
    writeln!(formatter)
}

impl fmt::Display for Program {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        for phase in &self.phases {
            write!(formatter, "a phase on {} thread(s)", self.threads)?;
            let clauses = [
                phase.concurrent.then(|| "at once".into()),
                phase.room.map(|room| format!("with room for {room}% under a limit")),
                phase.forks.then(|| "read by a forked child".into()),
                phase.rests.then(|| "then a rest".into()),
            ];
            write_clauses(formatter, clauses)?;
            phase.groups.iter().try_for_each(|group| write!(formatter, "  {group}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for Group {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { steps, slots, least, doublings, make, fill, life, thread, sharers, .. } = self;
        write!(formatter, "{steps} blocks of {least} bytes in {slots} slots: {make:?}, {fill:?}, {life:?}")?;
        let clauses = [
            (*doublings > 0).then(|| format!("up to {} bytes", least << doublings)),
            self.reads.then(|| "all read".into()),
            self.survivor_in.map(|count| format!("one in {count} survives")),
            Some(format!("from thread {thread}")),
            (*sharers > 1).then(|| format!("shared by {sharers}")),
            self.moves.then(|| "moving on each round".into()),
        ];
        write_clauses(formatter, clauses)
    }
}
