//! Random work, judged after every step by the checker and by what the listing implies.

use std::alloc::Layout;

use avalloc::Pool;
use avalloc::pool::{AvlBestFit, BlockInfo, FirstFit, Policy, RedBlackBestFit};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::support::{Live, Memory, TAG, assert_whole, layout, listing};

#[derive(Clone, Copy, Debug)]
enum Step {
    Alloc(Layout),
    Free(Index),
    FreeNewest,
    Resize(Index, Layout),
    Reset,
}

#[derive(Clone, Debug)]
struct Case {
    skew: usize,
    len: usize,
    steps: Vec<Step>,
}

fn cases(sizes: BoxedStrategy<usize>, len: impl Strategy<Value = usize>, steps: usize) -> impl Strategy<Value = Case> {
    let align_log = prop_oneof![8 => 0..4_u32, 1 => Just(4), 1 => 5..11_u32];
    let layouts = (sizes, align_log).prop_map(|(size, log)| layout(size, 1 << log));
    let step = prop_oneof![
        1000 => layouts.clone().prop_map(Step::Alloc),
        500 => any::<Index>().prop_map(Step::Free),
        150 => Just(Step::FreeNewest),
        350 => (any::<Index>(), layouts).prop_map(|(which, new)| Step::Resize(which, new)),
        1 => Just(Step::Reset),
    ];
    (0..64_usize, len, vec(step, 1..steps)).prop_map(|(skew, len, steps)| Case { skew, len, steps })
}

fn run(count: u32, cases: impl Strategy<Value = Case>) {
    let config = Config { cases: count, failure_persistence: None, max_shrink_iters: 2000, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::XorShift));
    let outcome = runner.run(&cases, |case| {
        assert_eq!(replay(&case, AvlBestFit, true), replay(&case, RedBlackBestFit, true), "the trees disagree");
        replay(&case, FirstFit, false);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn pools_that_are_often_full_match_the_model() {
    let sizes = prop_oneof![6 => 0..64_usize, 3 => 0..400_usize, 1 => 0..5000_usize];
    run(200, cases(sizes.boxed(), prop_oneof![64..1100_usize, 1024..20_000_usize], 400));
}

/// Many holes in a few size ranges make trees deep enough for every kind of rotation.
#[test]
fn pools_with_deep_trees_match_the_model() {
    let sizes = prop_oneof![3 => 2048..2200_usize, 1 => Just(2100), 2 => 1..25_usize];
    run(8, cases(sizes.boxed(), 400_000..800_000_usize, 3000));
}

/// Returns the offset of each block that the pool chose.
fn replay<P: Policy>(case: &Case, policy: P, is_best_fit: bool) -> Vec<Option<usize>> {
    let mut memory = Memory::new();
    let buffer = memory.buffer(case.skew, case.len);
    let base = buffer.as_ptr().addr();
    let mut pool = Pool::with_policy(buffer, policy).unwrap();
    let (mut live, mut choices) = (Vec::<Live>::new(), Vec::new());
    let offset = |block: &Live| if block.layout.size() == 0 { 0 } else { block.address() - base };
    let mut before = listing(&pool);
    let end = before[0].address + before[0].size;
    for &step in &case.steps {
        let mut failed = false;
        match step {
            Step::Alloc(layout) => {
                let block = Live::try_new(&pool, layout);
                judge_choice(&before, end, layout, block.as_ref().map(Live::address), is_best_fit);
                failed = block.is_none();
                choices.push(block.as_ref().map(offset));
                live.extend(block);
            }
            Step::Reset => {
                live.drain(..).for_each(|block| block.assert_intact());
                pool.reset();
            }
            _ if live.is_empty() => {}
            Step::Free(which) => live.remove(which.index(live.len())).free(&pool),
            Step::FreeNewest => live.pop().unwrap().free(&pool),
            Step::Resize(which, new) => {
                let block = which.get_mut(&mut live);
                let (address, old) = (block.address(), block.layout);
                failed = !block.resize(&pool, new);
                if old.size() > 0 && new.size() > 0 && new.align() <= 8 {
                    judge_resize(&before, address, new.size(), (!failed).then(|| block.address()));
                }
                choices.push((!failed).then(|| offset(block)));
            }
        }
        pool.check().unwrap();
        let after = listing(&pool);
        assert!(!failed || after == before, "a failure changed the pool");
        judge_listing(&pool, &after, &live);
        before = after;
    }
    while !live.is_empty() {
        live.swap_remove(live.len() * 7 / 11).free(&pool);
        pool.check().unwrap();
    }
    assert_whole(&pool);
    assert!(memory.is_untouched_around(case.skew, case.len));
    choices
}

/// `end` is where the free block above the top ends.
fn judge_choice(before: &[BlockInfo], end: usize, layout: Layout, chosen: Option<usize>, is_best_fit: bool) {
    if layout.size() == 0 {
        return assert!(chosen.is_some());
    }
    let mut fitting = before.iter().filter(|block| block.is_free && block.size >= layout.size());
    let Some(chosen) = chosen else {
        let surely_fits = |block: &BlockInfo| {
            layout.align() <= 8 || block.address % layout.align() == 0 && block.size >= layout.size().max(32) + 16
        };
        return assert!(!fitting.any(surely_fits), "{layout:?} was refused, but fits");
    };
    let holds = |block: &&BlockInfo| block.address <= chosen && chosen + layout.size() <= block.address + block.size;
    let source = fitting.clone().find(holds).expect("the block was not free");
    let is_hole = |block: &&BlockInfo| block.address + block.size != end;
    if layout.align() <= 8 {
        assert_eq!(chosen, source.address);
        if let Some(least) = fitting.filter(is_hole).map(|hole| hole.size).min() {
            assert!(is_hole(&source), "the top rose although a hole fits");
            assert!(!is_best_fit || source.size == least, "a smaller hole fits");
        }
    }
}

fn judge_resize(before: &[BlockInfo], address: usize, size: usize, result: Option<usize>) {
    let at = before.iter().position(|block| block.address == address).unwrap();
    let room = |block: Option<&BlockInfo>| block.filter(|block| block.is_free).map_or(0, |block| block.size + TAG);
    let in_place = before[at].size + room(before.get(at + 1));
    if size <= in_place {
        assert_eq!(result, Some(address), "the block had room where it was");
    }
    if size <= in_place + room(before[..at].last()) {
        assert!(result.is_some(), "the block had room between its live neighbours");
    }
}

fn judge_listing<P: Policy>(pool: &Pool<'_, P>, blocks: &[BlockInfo], live: &[Live]) {
    for pair in blocks.windows(2) {
        assert_eq!(pair[0].address + pair[0].size + TAG, pair[1].address);
        assert!(!(pair[0].is_free && pair[1].is_free), "two free blocks touch");
    }
    let mut expected: Vec<_> = live.iter().map(|block| (block.address(), block.layout.size())).collect();
    expected.retain(|&(_, size)| size > 0);
    expected.sort_unstable();
    let (free, used): (Vec<&BlockInfo>, Vec<_>) = blocks.iter().partition(|block| block.is_free);
    assert_eq!(used.len(), expected.len());
    for (block, (address, size)) in used.iter().zip(expected) {
        assert!(block.address == address && (size..size + 80).contains(&block.size), "{block:?} for {size} bytes");
    }
    assert_eq!(pool.used_bytes(), used.iter().map(|block| block.size + TAG).sum::<usize>().min(pool.capacity()));
    assert_eq!(pool.largest_free_block(), free.iter().map(|block| block.size).max().unwrap_or(0));
    assert!(pool.largest_free_block() <= pool.free_bytes());
}
