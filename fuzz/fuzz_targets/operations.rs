//! Sequences of operations on several threads, against the shadow model and the heap checker.
//!
//! avalloc is not the global allocator here, so each input must leave no block live.
#![no_main]

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/heap/shadow.rs"]
mod shadow;

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use avalloc::__internal::{check_heap, sweep};
use avalloc::settings::{self, Reclaimer};
use libfuzzer_sys::arbitrary::{Result, Unstructured};
use shadow::{Block, Shadow};

const MOST_STEPS: usize = 100;
/// The most that one step allocates in blocks of one size, unless it is a single block.
const BATCH_BYTES: usize = 1 << 20;

type Step = Box<dyn FnOnce(&mut Shadow) + Send>;

/// Up to 16 MiB, with each doubling as likely as the next, and often near a class or tier boundary.
fn size(input: &mut Unstructured) -> Result<usize> {
    let base = 1_usize << input.int_in_range(0..=23)?;
    let boundary = base + base * input.int_in_range(0..=7)? / 8;
    Ok(boundary.saturating_add_signed(input.arbitrary::<i8>()?.into()).max(1))
}

fn step(input: &mut Unstructured) -> Result<Step> {
    let kind = input.int_in_range(0..=15)?;
    let (choice, count) = (usize::from(input.arbitrary::<u8>()?), 1_usize << input.int_in_range(0..=9)?);
    Ok(match kind {
        0..=5 => {
            let (size, zeroed) = (size(input)?, kind % 2 == 0);
            let align = if kind < 4 { 8 } else { 1 << input.int_in_range(0..=22)? };
            let blocks = (0..count.min(1 + BATCH_BYTES / size.max(align)))
                .map(move |index| Block::obtain(size, align, (choice + index) as u8, zeroed));
            Box::new(|shadow| blocks.for_each(|block| shadow.insert(block)))
        }
        6..=8 => {
            let stride = kind - 6;
            Box::new(move |shadow| (0..count).for_each(|index| drop(shadow.remove(choice + index * stride))))
        }
        9..=11 => {
            let size = size(input)?;
            Box::new(move |shadow| {
                let Some(mut block) = shadow.remove(choice) else { return };
                block.resize(if kind == 9 { block.layout.size() + size / 8 } else { size });
                shadow.insert(block);
            })
        }
        12 | 13 => Box::new(|_| _ = sweep()),
        14 => Box::new(|_| _ = avalloc::trim()),
        _ => Box::new(move |_| {
            check_heap().unwrap();
            settings::set_huge_pages(choice % 2 == 0);
            settings::set_purge_delay((choice & 2 != 0).then_some(Duration::ZERO));
        }),
    })
}

fn run(mut input: Unstructured) {
    let perform = |(mut shadow, step): (Shadow, Step)| {
        step(&mut shadow);
        shadow
    };
    let (to_sleeper, orders) = mpsc::channel();
    let (replies, from_sleeper) = mpsc::channel();
    let sleeper = thread::spawn(move || orders.iter().for_each(|order| replies.send(perform(order)).unwrap()));

    let mut shadow = Shadow::default();
    for _ in 0..MOST_STEPS {
        let (false, Ok(actor), Ok(step)) = (input.is_empty(), input.int_in_range(0..=7), step(&mut input)) else {
            break;
        };
        shadow = match actor {
            0..=3 => perform((shadow, step)),
            4..=6 => {
                to_sleeper.send((shadow, step)).unwrap();
                from_sleeper.recv().unwrap()
            }
            _ => thread::spawn(move || perform((shadow, step))).join().unwrap(),
        };
    }
    check_heap().unwrap();
    drop((shadow, to_sleeper));
    sleeper.join().unwrap();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // No clock, so that an input does the same each time.
    settings::set_reclaimer(Reclaimer::Off);
    settings::set_purge_delay(None);
    settings::set_huge_pages(true);
    run(Unstructured::new(input));
    avalloc::trim();
    let stats = avalloc::stats();
    assert_eq!((stats.live_bytes, stats.cached_bytes, stats.purgeable_bytes), (0, 0, 0), "{stats}");
});
