//! Seeded sequences of operations, with the heap checker after each.

use std::sync::mpsc;
use std::thread;

use avalloc::__internal::{check_heap, sweep};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::shadow::{Block, Shadow};

#[derive(Clone, Debug)]
enum Action {
    Alloc {
        size: usize,
        align: usize,
        zeroed: bool,
        count: usize,
    },
    Free {
        choice: usize,
        count: usize,
    },
    Resize {
        choice: usize,
        size: usize,
    },
    /// Grows a block by this many eighths, or shrinks it.
    Scale {
        choice: usize,
        eighths: usize,
    },
    Sweep,
    Trim,
}

/// Who performs an action.
#[derive(Clone, Copy, Debug)]
enum Actor {
    Test,
    /// A thread that sleeps between its turns.
    Sleeper,
    /// A thread that exits afterwards.
    Visitor,
}

fn sizes() -> impl Strategy<Value = usize> {
    prop_oneof![
        8 => 1..=256_usize,
        4 => 257..=16_384_usize,
        4 => 16_385..=300_000_usize,
        2 => (4..=22_u32, 0..=32_usize).prop_map(|(shift, near)| (1 << shift) + near - 15),
        1 => 300_001..=12_000_000_usize,
    ]
}

fn steps() -> impl Strategy<Value = (Actor, Action)> {
    let align = prop_oneof![8 => 0..=4_u32, 2 => 5..=15_u32, 1 => 16..=22_u32].prop_map(|shift| 1_usize << shift);
    let count = || prop_oneof![3 => Just(1), 1 => 2..700_usize];
    let alloc = (sizes(), align, any::<bool>(), count()).prop_map(|(size, align, zeroed, count)| Action::Alloc {
        size,
        align,
        zeroed,
        count: count.min(1 + (2 << 20) / size.max(align)),
    });
    let action = prop_oneof![
        8 => alloc,
        8 => (any::<usize>(), count()).prop_map(|(choice, count)| Action::Free { choice, count }),
        3 => (any::<usize>(), sizes()).prop_map(|(choice, size)| Action::Resize { choice, size }),
        3 => (any::<usize>(), 3..=20_usize).prop_map(|(choice, eighths)| Action::Scale { choice, eighths }),
        3 => Just(Action::Sweep),
        1 => Just(Action::Trim),
    ];
    (prop_oneof![4 => Just(Actor::Test), 3 => Just(Actor::Sleeper), 1 => Just(Actor::Visitor)], action)
}

fn perform(mut shadow: Shadow, action: Action) -> Shadow {
    let mut resize = |choice, new_size: &dyn Fn(usize) -> usize| {
        if let Some(mut block) = shadow.remove(choice) {
            block.resize(new_size(block.layout.size()));
            shadow.insert(block);
        }
    };
    match action {
        Action::Resize { choice, size } => resize(choice, &|_| size),
        Action::Scale { choice, eighths } => resize(choice, &|size| (size * eighths).div_ceil(8).min(40 << 20)),
        Action::Alloc { size, align, zeroed, count } => {
            (0..count).for_each(|seed| shadow.insert(Block::obtain(size, align, seed as u8, zeroed)));
        }
        Action::Free { choice, count } => (0..count).for_each(|_| drop(shadow.remove(choice))),
        Action::Sweep => _ = sweep(),
        Action::Trim => _ = avalloc::trim(),
    }
    shadow
}

fn run(steps: Vec<(Actor, Action)>) {
    let (to_sleeper, orders) = mpsc::channel();
    let (replies, from_sleeper) = mpsc::channel();
    let sleeper =
        thread::spawn(move || orders.iter().try_for_each(|(shadow, action)| replies.send(perform(shadow, action))));
    let mut shadow = Shadow::default();
    for (actor, action) in steps {
        shadow = match actor {
            Actor::Test => perform(shadow, action),
            Actor::Visitor => thread::spawn(|| perform(shadow, action)).join().unwrap(),
            Actor::Sleeper => {
                to_sleeper.send((shadow, action)).unwrap();
                from_sleeper.recv().unwrap()
            }
        };
        check_heap().unwrap();
    }
    drop((shadow, to_sleeper));
    assert!(sleeper.join().unwrap().is_ok());
    check_heap().unwrap();
}

#[test]
fn any_sequence_keeps_blocks_whole_and_the_heap_sound() {
    let _alone = crate::alone();
    let cases = std::env::var("PROPTEST_CASES").map_or(24, |cases| cases.parse().unwrap());
    let config = Config { cases, failure_persistence: None, max_shrink_iters: 200, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&prop::collection::vec(steps(), 1..300), |steps| {
        run(steps);
        Ok(())
    });
    outcome.unwrap();
}
