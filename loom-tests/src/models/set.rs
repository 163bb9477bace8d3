//! The sets of arenas.

use super::{leak, model};
use crate::shadow::thread;
use crate::sync::{AtomicUsize, Cell, Set};

const END: usize = 128;

fn empty() -> &'static Set<2> {
    leak(Set([const { AtomicUsize::new(0) }; 2]))
}

#[test]
fn each_member_is_taken_once_and_with_what_came_before_it() {
    model(3, || {
        let (set, notes) = (empty(), leak([(); END].map(|()| Cell::new(false))));
        let add = |number: usize| {
            notes[number].set(true);
            set.insert(number);
        };
        let take = move || set.take_first(END).inspect(|&number| assert!(notes[number].get()));
        add(70);
        let takers = [thread::spawn(take), thread::spawn(take)];
        add(3);
        let mut found: Vec<_> = takers.into_iter().filter_map(|taker| taker.join().unwrap()).collect();
        found.extend(set.members(END));
        found.sort();
        assert_eq!(found, [3, 70]);
    });
}

#[test]
fn members_of_one_word_come_and_go_without_harm_to_each_other() {
    model(3, || {
        let (set, note) = (empty(), leak(Cell::new(false)));
        [1, 2].into_iter().for_each(|number| set.insert(number));
        let other = thread::spawn(|| {
            note.set(true);
            set.insert(3);
        });
        assert!(set.remove(1));
        assert!(set.members(END).any(|number| number == 2));
        assert!(!set.contains(3) || note.get());
        other.join().unwrap();
        assert!(set.members(END).eq([2, 3]));
    });
}
