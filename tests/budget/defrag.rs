//! Moved blocks keep their budget.

use avalloc::budget::Budget;
use avalloc::defrag;

use crate::support::*;

fn budgets() -> [Budget; 3] {
    ["even", "odd", "compactor"].map(|name| Budget::new(name, 16 * MIB))
}

fn used(budgets: &[Budget; 3]) -> [usize; 3] {
    budgets.each_ref().map(Budget::used_bytes)
}

#[test]
fn each_tenants_blocks_stay_its_own_whether_entries_move_or_the_whole() {
    for is_whole in [false, true] {
        let budgets = budgets();
        let entry = |index: usize| budgets[index % 2].in_scope(|| vec![vec![1_u8; 500], vec![2; 40 + index % 3]]);
        let mut cache: Vec<_> = (0..20_000).map(entry).collect();
        let (before, address) = (used(&budgets), cache[7][0].as_ptr());
        budgets[2].in_scope(|| match is_whole {
            true => defrag::relocate(&mut cache),
            false => cache.iter_mut().for_each(defrag::relocate),
        });
        assert!(before[0] > 4 * MIB && cache[7][0].as_ptr() != address);
        assert_eq!(used(&budgets), before);
        cache.iter_mut().step_by(2).for_each(|entry| *entry = Vec::new());
        assert_eq!(used(&budgets), [0, before[1], 0]);
        drop(cache);
        assert_eq!(used(&budgets), [0; 3]);
    }
}

#[test]
fn spare_capacity_that_a_clone_leaves_behind_comes_off() {
    let budgets = budgets();
    let entry = |_| {
        let mut half_full = block(1000);
        half_full.resize(500, 1);
        half_full
    };
    let mut cache = Vec::with_capacity(10_000);
    budgets[0].in_scope(|| cache.extend((0..10_000).map(entry)));
    let before = budgets[0].used_bytes();
    budgets[2].in_scope(|| cache.iter_mut().for_each(defrag::relocate));
    assert_near(budgets[0].used_bytes(), before / 2, 10 * KIB);
    assert_eq!(budgets[2].used_bytes(), 0);
}

#[test]
fn a_scope_may_rebuild_nest_and_hand_blocks_away_and_what_is_new_counts_for_its_own_budget() {
    let budgets = budgets();
    let [first, mut second] = [0, 1].map(|index| budgets[index].in_scope(|| vec![1_u8; MIB << index]));
    let rebuild = || {
        drop((first, block(MIB)));
        let given_away = block(MIB);
        std::thread::spawn(|| drop(given_away)).join().unwrap();
        defrag::relocate(&mut second);
        let mut rebuilt = block(100);
        rebuilt.reserve_exact(MIB);
        (rebuilt, block(3 * MIB))
    };
    let (rebuilt, new) = budgets[2].in_scope(|| defrag::scope(rebuild));
    assert_eq!(used(&budgets)[..2], [MIB, 2 * MIB]);
    assert_near(budgets[2].used_bytes(), 3 * MIB, 64 * KIB);
    drop((rebuilt, second, new));
    assert_eq!(used(&budgets)[..2], [0; 2]);
    assert_near(budgets[2].used_bytes(), 0, 64 * KIB);
}
