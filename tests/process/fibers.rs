//! Fibers that move between threads.

#[path = "../fixtures/plugin/src/fibers.rs"]
mod scenes;

use crate::support::isolated;

#[test]
fn a_fiber_uses_the_lists_of_the_thread_that_it_is_on() {
    isolated(scenes::a_fiber_uses_the_lists_of_the_thread_that_it_is_on);
}

#[test]
fn a_fiber_may_move_inside_any_scope() {
    isolated(scenes::a_fiber_may_move_inside_any_scope);
}
