//! Making a program that fails as small as it can be while it still does.

use crate::generator::program::{Fill, Group, Life, Make, Phase, Program};

/// Those that save the most time come first. None can be undone by another, so shrinking ends.
const PROGRAM_EDITS: [fn(&mut Program); 3] = [
    |program| program.threads = 1,
    |program| program.threads = program.threads.min(2),
    |program| program.threads = program.threads.div_ceil(2),
];
const PHASE_EDITS: [fn(&mut Phase); 4] = [
    |phase| phase.room = None,
    |phase| phase.forks = false,
    |phase| phase.rests = false,
    |phase| phase.concurrent = false,
];
const GROUP_EDITS: [fn(&mut Group); 11] = [
    |group| (group.slots, group.steps) = (group.slots.div_ceil(2), group.steps.div_ceil(2)),
    |group| group.steps = group.steps.div_ceil(2),
    |group| (group.make, group.reads) = (Make::Plain, false),
    |group| group.reads = false,
    |group| group.doublings = 0,
    |group| group.fill = Fill::Whole,
    |group| group.life = Life::Queue,
    |group| group.survivor_in = None,
    |group| group.sharers = 1,
    |group| group.moves = false,
    |group| group.thread = 0,
];

/// Drops what has no meaning with so few threads.
fn fit_to_threads(program: &mut Program) {
    let threads = program.threads;
    for phase in &mut program.phases {
        phase.concurrent &= threads > 1;
        for group in &mut phase.groups {
            (group.thread, group.sharers) = (group.thread % threads, group.sharers.min(threads));
            group.moves &= threads > 1;
        }
    }
}

struct Shrinker<F> {
    program: Program,
    fails: F,
}

impl<F: FnMut(&Program) -> bool> Shrinker<F> {
    /// Makes an edit for as long as it changes the program, and that still fails.
    fn apply(&mut self, edit: impl Fn(&mut Program)) {
        loop {
            let mut candidate = self.program.clone();
            edit(&mut candidate);
            fit_to_threads(&mut candidate);
            if candidate == self.program || !(self.fails)(&candidate) {
                return;
            }
            self.program = candidate;
        }
    }

    fn try_every_edit(&mut self) {
        fn remove<T>(items: &mut Vec<T>, index: usize) {
            if items.len() > index.max(1) {
                items.remove(index);
            }
        }
        for phase in (0..self.program.phases.len()).rev() {
            self.apply(|program| remove(&mut program.phases, phase));
        }
        for phase in 0..self.program.phases.len() {
            for group in (0..self.program.phases[phase].groups.len()).rev() {
                self.apply(|program| remove(&mut program.phases[phase].groups, group));
            }
        }
        PROGRAM_EDITS.into_iter().for_each(|edit| self.apply(edit));
        for phase in 0..self.program.phases.len() {
            PHASE_EDITS.into_iter().for_each(|edit| self.apply(|program| edit(&mut program.phases[phase])));
            for group in 0..self.program.phases[phase].groups.len() {
                for edit in GROUP_EDITS {
                    self.apply(|program| edit(&mut program.phases[phase].groups[group]));
                }
            }
        }
    }
}

pub fn shrink(program: Program, fails: impl FnMut(&Program) -> bool) -> Program {
    let mut shrinker = Shrinker { program, fails };
    loop {
        let before = shrinker.program.clone();
        shrinker.try_every_edit();
        if shrinker.program == before {
            return before;
        }
    }
}

#[test]
fn only_what_the_failure_needs_is_left() {
    let is_guilty = |phase: &Phase| phase.forks && phase.groups.iter().any(|group| group.reads && group.slots >= 10);
    let fails = |program: &Program| program.threads > 1 && program.phases.iter().any(is_guilty);
    let failing: Vec<_> = (0..500).map(Program::from_seed).filter(fails).collect();
    assert!(failing.len() > 10);
    for small in failing.into_iter().map(|program| shrink(program, fails)) {
        let [phase @ Phase { groups, .. }] = &small.phases[..] else { panic!("{small}") };
        let [group] = &groups[..] else { panic!("{small}") };
        assert!(fails(&small) && small.threads == 2 && group.slots < 20 && group.steps == 1, "{small}");
        assert!(phase.room.is_none() && !phase.rests && group.survivor_in.is_none(), "{small}");
    }
}
