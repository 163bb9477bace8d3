//! Ordinary programs against each of the five promises in docs/memory.md.

mod a_request_fails_only_without_room;
mod an_aged_heap_is_like_a_fresh_one;
mod free_memory_has_one_allowance;
mod only_what_is_written_is_resident;
mod work_follows_change;

use std::collections::{HashSet, VecDeque};
use std::hint::black_box;
use std::mem::MaybeUninit;

use avalloc::__internal::{sizeless, sweep};
use avalloc::settings;

use crate::reclaim::{SMALL, faults, rest, stop_the_clock};
use crate::support::{
    KIB, MIB, Random, forked, has_heavy_fence, isolated, page_size, peak_rss, rss, single_threaded, skip, status_field,
};
use crate::workers::{Blocks, Worker, fill};

type Buffer = Box<[MaybeUninit<u8>]>;

/// A plain block with a byte written every `stride`.
fn touched(size: usize, stride: usize) -> Buffer {
    let mut buffer = Box::new_uninit_slice(size);
    buffer.iter_mut().step_by(stride).for_each(|byte| _ = byte.write(1));
    black_box(buffer)
}

fn filled(size: usize) -> Buffer {
    touched(size, 4 * KIB)
}

#[track_caller]
fn assert_within(bytes: usize, bound: usize, what: impl std::fmt::Debug) {
    assert!(bytes <= bound, "{what:?}: {} KiB, and at most {} may be", bytes / KIB, bound / KIB);
}
