//! A query that no budget was sized for, under a real limit.

use std::collections::HashMap;
use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{env, thread};

use avalloc::budget::{self, Budget, Exceeded};

use super::fill;
use crate::kernel::{self, MIB};

const WITHOUT_BUDGETS: &str = "GUEST_WITHOUT_BUDGETS";

fn grow<T: Default>(step: impl Fn(&mut T, usize)) -> Result<(), Exceeded> {
    let mut held = T::default();
    (0..).try_for_each(|index| {
        step(black_box(&mut held), index);
        budget::check()
    })
}

type Query = fn() -> Result<(), Exceeded>;

const RUNAWAYS: [(&str, Query); 4] = [
    ("small blocks", || grow(|rows: &mut Vec<_>, _| rows.push(vec![1_u8; 2000]))),
    ("large blocks", || grow(|rows: &mut Vec<_>, _| rows.push(fill(6, 6 * MIB)))),
    ("one vector", || grow(|rows: &mut Vec<_>, index| rows.push([index; 128]))),
    ("one table", || grow(|rows: &mut HashMap<_, _>, index| _ = rows.insert(index, [index; 63]))),
];

fn kills() -> usize {
    kernel::number(kernel::cgroup_file("memory.events"), "oom_kill ")
}

/// Another tenant works all the while. Then a second process shows that the same query is fatal without a budget.
pub fn is_stopped_and_the_process_lives() {
    if env::var_os(WITHOUT_BUDGETS).is_some() {
        return RUNAWAYS[0].1().unwrap();
    }
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let tenant = Budget::new("bystander", usize::MAX);
            let _cache = tenant.in_scope(|| fill(8, 1000));
            while !is_done.load(Relaxed) {
                tenant.child("query", usize::MAX).in_scope(|| (fill(2, 3000), budget::check())).1.unwrap();
            }
        });
        for (name, query) in RUNAWAYS {
            let budget = Budget::new(name, usize::MAX);
            let error = budget.in_scope(query).unwrap_err();
            let limit = error.headroom().unwrap().limit_bytes;
            println!("    {name}: stopped at {} MiB, in a container of {}", error.used_bytes() / MIB, limit / MIB);
            assert!(error.used_bytes() > limit / 4 && budget.used_bytes() == 0, "{error}, and then {budget:?}");
        }
        is_done.store(true, Relaxed);
    });
    let peak = kernel::number(kernel::cgroup_file("memory.peak"), "") / MIB;
    assert_eq!(kills(), 0);

    avalloc::trim();
    let status = Command::new("/init").env(WITHOUT_BUDGETS, "1").status().unwrap();
    assert!(status.signal() == Some(libc::SIGKILL) && kills() > 0, "{status}, and {} kills", kills());
    println!("    the charge peaked at {peak} MiB; without a budget the first is killed");
}
