//! The constants of the promises, with what the kernel's counts and the test's own memory add to them.
//!
//! The parts for each thread are far below what one busy thread may hold, or nothing could fail with 300 of them.

use crate::support::{KIB, MIB};

/// A fixed part, a share of some figure of the program's, and a part for each of its threads.
pub struct Bound {
    fixed: usize,
    percent: usize,
    each_thread: usize,
}

impl Bound {
    pub fn of(&self, figure: usize, threads: usize) -> usize {
        self.fixed + figure * self.percent / 100 + self.each_thread * threads
    }
}

// 1. Only what the program has written becomes resident, or private.

/// Resident bytes, by the pages that were ever written: 16 MiB and an eighth ahead, and the rest of a huge page.
pub const RESIDENT: Bound = Bound { fixed: 20 * MIB, percent: 113, each_thread: 64 * KIB };
/// The private bytes of a forked child that only reads, by the pages under live blocks.
pub const PRIVATE: Bound = Bound { fixed: 3 * MIB, percent: 1, each_thread: 8 * KIB };

// 2. Free memory that is kept adds little to the peak, and decays.

/// The peak, by the most pages that were under live blocks at once: the look-ahead, a sixteenth in free runs and a
/// third in holes.
pub const PEAK: Bound = Bound { fixed: 20 * MIB, percent: 140, each_thread: 128 * KIB };
/// Resident bytes after a rest, by the pages under live blocks: 2 MiB, a sixteenth, and an eighth of each huge page.
pub const AT_REST: Bound = Bound { fixed: 4 * MIB, percent: 120, each_thread: 16 * KIB };
/// The longest that any free memory may be kept, in seconds. A rest ends as soon as its bound is met.
pub const DECAY_SECONDS: u64 = 15;

// 3. Work follows change.

/// Page faults, by the pages' worth of bytes written and read.
pub const FAULTS: Bound = Bound { fixed: 4096, percent: 125, each_thread: 64 };
/// Calls that give pages back, by the pages' worth of bytes freed.
pub const PURGES: Bound = Bound { fixed: 256, percent: 25, each_thread: 16 };
/// The purges, and the page faults, of sweeps and a trim after one block has come and gone, in a heap of any size.
pub const PURGES_FOR_ONE_BLOCK: usize = 8;
pub const FAULTS_FOR_ONE_BLOCK: usize = 128;

// 4. A request fails only when there is no room for it.

/// What may be unused under a limit when a request fails, by the pages under live blocks.
pub const UNUSABLE: Bound = Bound { fixed: 2 * MIB, percent: 10, each_thread: 32 * KIB };

// 5. An aged heap is about as fast as a fresh one.

/// In a list that is built again on the heap that a program has left: the nodes that lie on another page than the one
/// before, and the page faults, by the number of nodes.
pub const PAGE_CHANGES: Bound = Bound { fixed: 0, percent: 20, each_thread: 0 };
pub const LIST_FAULTS: Bound = Bound { fixed: 64, percent: 0, each_thread: 0 };
