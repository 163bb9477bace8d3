//! Watching a program, and ending its process at the first promise that is broken.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{mem, thread};

use avalloc::settings;

use crate::bounds::{self, Bound};
use crate::generator::play::Observer;
use crate::generator::program::{Group, Phase, Program};
use crate::pages::Pages;
use crate::support::{KIB, page_size, peak_rss, rss, status_field};

/// The exit status is this plus the number of the promise.
const BROKEN: i32 = 10;

#[derive(Default)]
struct Count(AtomicUsize);

// Relaxed: a count is set between rounds, and read with a margin for what other threads are doing.
impl Count {
    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }

    fn add(&self, value: usize) {
        self.0.fetch_add(value, Relaxed);
    }
}

/// The process's figures before its first block.
#[derive(Default)]
struct Baseline {
    rss: Count,
    peak: Count,
    heap: Count,
    faults: Count,
    purges: Count,
}

#[derive(Default)]
struct Traffic {
    /// Bytes written or read. After a fork, all that was resident counts once more.
    touched: Count,
    freed: Count,
}

#[derive(Default)]
struct Limit {
    /// The most that the pages under live blocks could come to.
    most_live: Count,
    /// What other threads may have been given, and not yet have reported.
    unreported: Count,
}

pub struct Judge {
    threads: usize,
    says_why: bool,
    pages: Pages,
    before: Baseline,
    traffic: Traffic,
    limit: Limit,
}

fn faults() -> usize {
    // SAFETY: `rusage` is plain numbers, and the pointer is to a local.
    unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_SELF, &mut usage), 0);
        usage.ru_minflt as usize
    }
}

fn purges() -> usize {
    avalloc::stats().purges as usize
}

/// As many as the reclaimer makes in some seconds.
fn sweep_often() {
    (0..8).for_each(|_| _ = avalloc::__internal::sweep());
}

/// Builds a list of small nodes, drops it, and returns how often a node lay on another page than the one before.
fn build_list(nodes: usize) -> usize {
    struct Node(Option<Box<Node>>, #[allow(dead_code)] [usize; 5]);
    let mut list = black_box((0..nodes).fold(None, |next, index| Some(Box::new(Node(next, [index; 5])))));
    let (mut changes, mut last_page) = (0, 0);
    while let Some(node) = list {
        let page = (&raw const *node).addr() / (4 * KIB);
        changes += usize::from(page != mem::replace(&mut last_page, page));
        list = node.0;
    }
    changes
}

impl Judge {
    pub fn new(program: &Program, says_why: bool) -> Self {
        let (before, traffic, limit) = Default::default();
        Self { threads: program.threads, says_why, pages: Pages::new(), before, traffic, limit }
    }

    fn require(&self, promise: i32, what: &str, found: usize, most: usize) {
        if found > most {
            settings::set_limit(None);
            if self.says_why {
                eprintln!("promise {promise} is broken: {found} {what}, where {most} are allowed");
            }
            // SAFETY: no preconditions.
            unsafe { libc::_exit(BROKEN + promise) };
        }
    }

    fn bound(&self, bound: Bound, figure: usize) -> usize {
        bound.of(figure, self.threads)
    }

    fn resident(&self) -> usize {
        rss().saturating_sub(self.before.rss.get())
    }

    fn check_sizes(&self) {
        self.require(1, "bytes resident", self.resident(), self.bound(bounds::RESIDENT, self.pages.written()));
        let peak = peak_rss().saturating_sub(self.before.peak.get());
        self.require(2, "bytes at the peak", peak, self.bound(bounds::PEAK, self.pages.peak()));
    }

    fn check_work(&self) {
        let touched = (self.traffic.touched.get() + self.pages.written()) / page_size();
        self.require(3, "page faults", faults() - self.before.faults.get(), self.bound(bounds::FAULTS, touched));
        let freed = self.traffic.freed.get() / page_size();
        self.require(3, "purges", purges() - self.before.purges.get(), self.bound(bounds::PURGES, freed));
    }

    fn check_work_for_one_block(&self) {
        avalloc::trim();
        let before = (purges(), faults());
        drop(black_box(vec![1u8; 20 * KIB]));
        sweep_often();
        avalloc::trim();
        self.require(3, "purges for one block", purges() - before.0, bounds::PURGES_FOR_ONE_BLOCK);
        self.require(3, "page faults for one block", faults() - before.1, bounds::FAULTS_FOR_ONE_BLOCK);
    }

    fn check_aged_heap(&self) {
        const NODES: usize = 40_000;
        (0..3).for_each(|_| _ = build_list(NODES));
        let before = faults();
        self.require(5, "changes of page", build_list(NODES), self.bound(bounds::PAGE_CHANGES, NODES));
        self.require(5, "page faults for a list", faults() - before, self.bound(bounds::LIST_FAULTS, NODES));
    }
}

impl Observer for Judge {
    fn took(&self, address: usize, size: usize) {
        self.pages.add_block(address, size);
        // An allocator may keep tags at a block's ends.
        self.pages.write(address - 1, 1);
        self.pages.write(address + size, 1);
    }

    fn wrote(&self, address: usize, length: usize) {
        self.pages.write(address, length);
        self.traffic.touched.add(length);
    }

    fn read(&self, length: usize) {
        self.traffic.touched.add(length);
    }

    fn freed(&self, address: usize, size: usize) {
        self.pages.remove_block(address, size);
        self.traffic.freed.add(size);
    }

    fn refused(&self, size: usize) {
        let needed = self.pages.recent_peak() + self.limit.unreported.get() + size;
        let unused = self.limit.most_live.get().saturating_sub(needed);
        self.require(4, "bytes to spare at a refusal", unused, self.bound(bounds::UNUSABLE, self.pages.recent_peak()));
    }

    fn starting(&self) {
        avalloc::trim();
        self.before.rss.set(rss());
        self.before.peak.set(peak_rss());
        self.before.heap.set(avalloc::stats().resident_bytes);
        self.before.faults.set(faults());
        self.before.purges.set(purges());
    }

    fn phase_begins(&self, phase: &Phase, room: Option<usize>) {
        let most_live = room.map(|room| self.pages.live() + room);
        self.limit.most_live.set(most_live.unwrap_or(usize::MAX));
        // A block may be taken four times too large, and be moved while it is cut down.
        let in_hand = |group: &Group| 5 * group.sharers * (group.least << group.doublings);
        self.limit.unreported.set(if phase.concurrent { phase.groups.iter().map(in_hand).sum() } else { 0 });
        assert!(settings::set_limit(most_live.map(|live| self.before.heap.get() + live)));
    }

    fn round_begins(&self) {
        self.check_sizes();
        self.check_work();
        self.pages.reset_recent_peak();
    }

    fn phase_ends(&self) {
        settings::set_limit(None);
    }

    /// A page that the parent gave back after the fork would count as private to the child.
    fn before_fork(&self) {
        avalloc::trim();
        self.traffic.touched.add(rss());
    }

    fn child_rests(&self) {
        sweep_often();
        let private = status_field("/proc/self/smaps_rollup", "Private_Dirty") * KIB;
        self.require(1, "bytes private to a child", private, self.bound(bounds::PRIVATE, self.pages.live()));
    }

    fn rests(&self) {
        let (most, start) = (self.bound(bounds::AT_REST, self.pages.live()), Instant::now());
        sweep_often();
        while self.resident() > most && start.elapsed().as_secs() < bounds::DECAY_SECONDS {
            thread::sleep(Duration::from_millis(100));
            avalloc::__internal::sweep();
        }
        self.require(2, "bytes resident at rest", self.resident(), most);
        self.check_sizes();
    }

    fn finished(&self) {
        self.rests();
        self.check_work();
        self.check_work_for_one_block();
        self.check_aged_heap();
    }
}
