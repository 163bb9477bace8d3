//! Running a program. Its tables and threads are made first, so that within a phase only its blocks are allocated.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Condvar, Mutex};
use std::{ptr, thread};

use fastrand::Rng;

use super::blocks::Block;
use super::program::{Group, Life, Phase, Program, ROUNDS};

/// Is told what a program does, and decides what a rest and a limit are.
#[allow(unused_variables)]
pub trait Observer: Sync {
    fn took(&self, address: usize, size: usize) {}
    fn wrote(&self, address: usize, length: usize) {}
    fn read(&self, length: usize) {}
    fn freed(&self, address: usize, size: usize) {}
    /// The thread sheds load: for the rest of the round, it only frees the blocks of that group.
    fn refused(&self, size: usize);

    // No thread of the program is at work during the calls below.

    /// The tables and threads are there.
    fn starting(&self) {}
    /// The heap may grow by `room` in this phase, if there is a figure.
    fn phase_begins(&self, phase: &Phase, room: Option<usize>) {}
    fn round_begins(&self) {}
    /// The tables are still full.
    fn phase_ends(&self) {}
    fn before_fork(&self) {}
    /// In the forked child, which has read the tables' blocks, and has started a thread.
    fn child_rests(&self);
    fn rests(&self);
    /// The tables are empty, and the threads still there.
    fn finished(&self);
}

struct Table<'a> {
    group: &'a Group,
    slots: Vec<AtomicPtr<u8>>,
}

impl<'a> Table<'a> {
    fn new(group: &'a Group) -> Self {
        // Written slot by slot, so that it is resident from the start.
        Self { group, slots: (0..group.slots).map(|_| std::hint::black_box(AtomicPtr::default())).collect() }
    }

    /// Puts `block` in a slot, and frees what was there, unless that survives.
    fn replace(&self, slot: usize, block: *mut u8, rng: &mut Rng, observer: &impl Observer) {
        // AcqRel: pairs with the swap of the thread that put the old block here.
        let old = self.slots[slot % self.slots.len()].swap(block, Ordering::AcqRel);
        // SAFETY: a slot holds null or a live block of its group, which the swap has made ours.
        let Some(old) = (unsafe { Block::from_raw(old, self.group, observer) }) else { return };
        if self.group.survivor_in.is_none_or(|count| rng.usize(..count) > 0) {
            old.free();
        }
    }

    /// Which of the group's sharers `thread` is in this round, if any.
    fn sharer(&self, thread: usize, threads: usize, round: usize) -> Option<usize> {
        let first = (self.group.thread + if self.group.moves { round } else { 0 }) % threads;
        Some((thread + threads - first) % threads).filter(|&sharer| sharer < self.group.sharers)
    }

    /// One sharer's part of a round. In the round after the last, it empties its part of the table.
    fn play(&self, sharer: usize, round: usize, observer: &impl Observer) {
        let group = self.group;
        let rng = &mut Rng::with_seed(Rng::with_seed(group.seed ^ (round * group.sharers + sharer) as u64).u64(..));
        let own = |steps: std::ops::Range<usize>| steps.filter(move |step| step % group.sharers == sharer);
        if round == ROUNDS {
            return own(0..group.slots).for_each(|slot| self.replace(slot, ptr::null_mut(), rng, observer));
        }
        let steps = own(group.steps * round / ROUNDS..group.steps * (round + 1) / ROUNDS);
        let mut is_shedding = false;
        for step in steps.clone() {
            let slot = if group.life == Life::Random && step >= group.slots { rng.usize(..group.slots) } else { step };
            let block = if is_shedding { None } else { Block::new(group, group.size(rng), observer) };
            is_shedding = block.is_none();
            self.replace(slot, block.map_or(ptr::null_mut(), Block::into_raw), rng, observer);
        }
        if group.life == Life::Scratch {
            steps.for_each(|step| self.replace(step, ptr::null_mut(), rng, observer));
        }
    }

    fn read(&self, observer: &impl Observer) {
        for slot in &self.slots {
            // SAFETY: a slot holds null or a live block of its group, and no other thread is at work.
            unsafe { Block::from_raw(slot.load(Ordering::Relaxed), self.group, observer) };
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Task {
    #[default]
    None,
    Round {
        phase: usize,
        round: usize,
    },
    Exit,
}

/// Where a thread finds its task. Unlike a channel, it never allocates.
#[derive(Default)]
struct Mailbox(Mutex<Task>, Condvar);

impl Mailbox {
    fn set(&self, task: Task) {
        *self.0.lock().unwrap() = task;
        self.1.notify_all();
    }

    fn wait_until(&self, wanted: impl Fn(Task) -> bool) -> Task {
        *self.1.wait_while(self.0.lock().unwrap(), |task| !wanted(*task)).unwrap()
    }
}

struct Player<'a, O> {
    program: &'a Program,
    /// For each phase and group.
    tables: Vec<Vec<Table<'a>>>,
    /// For each thread. That of the main thread is unused.
    mailboxes: Vec<Mailbox>,
    observer: &'a O,
}

impl<O: Observer> Player<'_, O> {
    fn work(&self, thread: usize, phase: usize, round: usize) {
        for table in &self.tables[phase] {
            if let Some(sharer) = table.sharer(thread, self.program.threads, round) {
                table.play(sharer, round, self.observer);
            }
        }
    }

    fn serve(&self, thread: usize) {
        // As any thread does, and it may give this one a heap of its own.
        std::hint::black_box(Box::new([0u8; 100]));
        loop {
            self.mailboxes[thread].set(Task::None);
            let Task::Round { phase, round } = self.mailboxes[thread].wait_until(|task| task != Task::None) else {
                return;
            };
            self.work(thread, phase, round);
        }
    }

    fn wait_for(&self, thread: usize) {
        self.mailboxes[thread].wait_until(|task| task == Task::None);
    }

    fn round(&self, phase: usize, round: usize) {
        self.observer.round_begins();
        let threads = self.program.threads;
        let has_work = |&thread: &usize| self.tables[phase].iter().any(|t| t.sharer(thread, threads, round).is_some());
        for thread in (1..threads).filter(has_work) {
            self.mailboxes[thread].set(Task::Round { phase, round });
            if !self.program.phases[phase].concurrent {
                self.wait_for(thread);
            }
        }
        self.work(0, phase, round);
        (1..threads).filter(has_work).for_each(|thread| self.wait_for(thread));
    }

    fn phase(&self, index: usize, phase: &Phase) {
        let held: usize = phase.groups.iter().map(|group| group.slots * group.mean_size()).sum();
        self.observer.phase_begins(phase, phase.room.map(|percent| held / 100 * percent));
        (0..ROUNDS).for_each(|round| self.round(index, round));
        self.observer.phase_ends();
        if phase.forks {
            self.observer.before_fork();
            in_forked_child(|| {
                self.tables[index].iter().for_each(|table| table.read(self.observer));
                let rest = || {
                    let _scratch = std::hint::black_box(vec![1u8; 1000]);
                    self.observer.child_rests();
                };
                thread::scope(|scope| _ = scope.spawn(rest));
            });
        }
        self.round(index, ROUNDS);
        if phase.rests {
            self.observer.rests();
        }
    }
}

/// If the child fails, this process ends with its status.
fn in_forked_child(work: impl FnOnce()) {
    let mut status = 0;
    // SAFETY: the other threads sleep and hold no lock. The child ends without returning, and the parent waits for it.
    unsafe {
        match libc::fork() {
            -1 => panic!("cannot fork"),
            0 => {
                // A child inherits no alarm, and must not hang for ever.
                libc::alarm(180);
                libc::_exit(panic::catch_unwind(AssertUnwindSafe(work)).is_err().into())
            }
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
        if status != 0 {
            libc::_exit(if libc::WIFEXITED(status) { libc::WEXITSTATUS(status) } else { 1 });
        }
    }
}

/// A panic on any thread must end the process, or the others wait for ever.
pub fn play(program: &Program, observer: &impl Observer) {
    let tables = program.phases.iter().map(|phase| phase.groups.iter().map(Table::new).collect()).collect();
    let mailboxes = (0..program.threads).map(|_| Mailbox(Mutex::new(Task::Exit), Condvar::new())).collect();
    let player = &Player { program, tables, mailboxes, observer };
    thread::scope(|scope| {
        (1..program.threads).for_each(|thread| _ = scope.spawn(move || player.serve(thread)));
        (1..program.threads).for_each(|thread| player.wait_for(thread));
        observer.starting();
        program.phases.iter().enumerate().for_each(|(index, phase)| player.phase(index, phase));
        observer.finished();
        player.mailboxes.iter().for_each(|mailbox| mailbox.set(Task::Exit));
    });
}
