//! Threads add arenas, and map the chunks for them, without a lock.

use std::ptr;

use super::model;
use crate::arena::table;
use crate::shadow::thread;
use crate::sync::Ordering::Relaxed;

/// Fails the model unless the chunk was written before.
fn add() -> usize {
    let arena = table::add().unwrap();
    assert!(arena.owner().load(Relaxed) == 0 && ptr::eq(arena, table::get(arena.number())));
    arena.number()
}

#[test]
fn threads_that_race_for_a_chunk_get_an_arena_each() {
    // Both need the first chunk, or one needs the second.
    for made in [0, 2] {
        model(3, move || {
            (0..made).for_each(|_| _ = add());
            let other = thread::spawn(add);
            let mut numbers = [add(), other.join().unwrap()];
            numbers.sort();
            assert_eq!((numbers, table::len()), ([made + 1, made + 2], made + 3));
        });
    }
}

#[test]
fn a_walk_finds_each_arena_whole() {
    model(3, || {
        let adders = [(); 2].map(|()| thread::spawn(add));
        for (number, arena) in table::all().enumerate() {
            assert_eq!((arena.number(), arena.owner().load(Relaxed)), (number, 0));
        }
        adders.into_iter().for_each(|adder| _ = adder.join().unwrap());
    });
}
