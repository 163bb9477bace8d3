//! The caller's heap bugs. Each is made in a forked child, which must abort with one line.

use std::alloc::{self, Layout};
use std::fs::File;
use std::hint::black_box;
use std::io::{Read, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::ptr;

use super::fork::on_raw_thread;
use super::{NO_CLOCK, in_fork, run};
use crate::subject;
use crate::support::{KIB, MIB, forked};

const SMALL: [usize; 5] = [1, 48, 200, 3000, 16 * KIB];
const LARGE: [usize; 4] = [20 * KIB, 100 * KIB, 300 * KIB, 3 * MIB];
const HUGE: [usize; 2] = [5 * MIB, 80 * MIB];

const DOUBLE_FREE: &str = "double free";
const INVALID: &str = "invalid pointer (never allocated here, or already freed)";
/// Once a block's memory has merged or gone, nothing says that it was a block.
const FREED_BEFORE: &[&str] = &[DOUBLE_FREE, INVALID];

/// The two ways to allocate and free: with a layout, and as C does.
#[derive(Clone, Copy, Debug)]
enum Api {
    Rust,
    C,
}

/// A block that the test may misuse at will. The process is there to die of it.
#[derive(Clone, Copy, Debug)]
struct Victim {
    api: Api,
    address: usize,
    size: usize,
}

impl Victim {
    fn new(api: Api, size: usize) -> Self {
        let block = match api {
            // SAFETY: no size is zero.
            Api::Rust => unsafe { alloc::alloc(Layout::array::<u8>(size).unwrap()) },
            Api::C => subject::malloc(size),
        };
        assert!(!block.is_null());
        Self { api, address: black_box(block).expose_provenance(), size }
    }

    fn pointer(self) -> *mut u8 {
        black_box(ptr::with_exposed_provenance_mut(self.address))
    }

    fn free(self) {
        // SAFETY: none, where this is the bug under test.
        unsafe {
            match self.api {
                Api::Rust => alloc::dealloc(self.pointer(), Layout::array::<u8>(self.size).unwrap()),
                Api::C => subject::free(self.pointer()),
            }
        }
    }

    /// `count` more blocks like this one.
    fn siblings(self, count: usize) -> Vec<Self> {
        (0..count).map(|_| Self::new(self.api, self.size)).collect()
    }
}

/// Runs `test` on a new block of each size, from each API. With `warm`, its class is in steady use.
fn for_each_victim(sizes: &[&[usize]], test: impl Fn(Victim)) {
    run(&[NO_CLOCK], || {
        for warm in [false, true] {
            for (api, &size) in [Api::Rust, Api::C]
                .into_iter()
                .flat_map(|api| sizes.concat().leak().iter().map(move |size| (api, size)))
            {
                let first = Victim::new(api, size);
                if warm {
                    first.siblings((8 * MIB / size).min(100)).into_iter().for_each(Victim::free);
                }
                let victim = if warm { Victim::new(api, size) } else { first };
                println!("{victim:x?}, warm: {warm}");
                test(victim);
            }
        }
    });
}

/// Expects `mistake` to abort with one of `faults`, at one of `addresses`.
#[track_caller]
fn aborts(faults: &[&str], addresses: &[usize], mistake: impl FnOnce()) {
    let mut log: File = tempfile::tempfile().unwrap();
    let status = forked(|| {
        // SAFETY: the descriptor is open, and the limit is only read.
        unsafe {
            libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
            libc::dup2(log.as_raw_fd(), libc::STDERR_FILENO);
        }
        mistake();
    });
    let mut said = String::new();
    log.rewind().and_then(|()| log.read_to_string(&mut said)).unwrap();
    // An emulator adds a line of its own.
    let said = said.split("qemu: ").next().unwrap();
    let is_expected = |fault| addresses.iter().any(|address| said == format!("avalloc: {fault} at {address:#x}\n"));
    assert!(status.signal() == Some(libc::SIGABRT) && faults.iter().any(is_expected), "{status}: {said:?}");
}

#[test]
fn freeing_a_block_twice_in_a_row() {
    for_each_victim(&[&SMALL, &LARGE, &HUGE], |victim| {
        let twice = || [victim; 2].into_iter().for_each(Victim::free);
        aborts(FREED_BEFORE, &[victim.address], twice);
        aborts(FREED_BEFORE, &[victim.address], || on_raw_thread(&twice));
    });
}

#[test]
fn freeing_a_block_twice_in_a_row_however_full_its_list_is() {
    run(&[NO_CLOCK], || {
        for (size, count) in [(KIB, 140), (40 * KIB, 30)] {
            let blocks = Victim::new(Api::Rust, size).siblings(count);
            for (index, victim) in blocks.iter().enumerate() {
                let mistake = || blocks[..=index].iter().chain([victim]).for_each(|block| block.free());
                aborts(FREED_BEFORE, &[victim.address], mistake);
                aborts(FREED_BEFORE, &[victim.address], || on_raw_thread(&mistake));
            }
        }
    });
}

/// Of a class's first blocks too, which are freed past its list.
#[test]
fn freeing_a_block_again_after_one_other_however_full_its_list_is() {
    run(&[NO_CLOCK], || {
        for api in [Api::Rust, Api::C] {
            for (size, count) in [(48, 40), (KIB, 100), (3000, 40), (40 * KIB, 20)] {
                // In a fork, so that the class is new to each API.
                in_fork(|| {
                    let blocks = Victim::new(api, size).siblings(count);
                    for (index, victim) in blocks[..count - 1].iter().enumerate() {
                        println!("{victim:x?}, after {index} others");
                        let mistake = || blocks[..index + 2].iter().chain([victim]).for_each(|block| block.free());
                        aborts(FREED_BEFORE, &[victim.address], mistake);
                        aborts(FREED_BEFORE, &[victim.address], || on_raw_thread(&mistake));
                    }
                });
            }
        }
    });
}

/// A class's first blocks are padded, so their layout and their slab name different lists.
#[test]
fn freeing_a_padded_block_that_realloc_has_just_freed() {
    run(&[NO_CLOCK], || {
        for size in [80, 112, 144, 208] {
            let victim = Victim::new(Api::Rust, size);
            // Enough to open the layout's list.
            victim.siblings(10).into_iter().for_each(Victim::free);
            aborts(FREED_BEFORE, &[victim.address], || {
                // SAFETY: the block is live, and has this layout.
                black_box(unsafe { alloc::realloc(victim.pointer(), Layout::array::<u8>(size).unwrap(), MIB) });
                victim.free();
            });
        }
    });
}

/// Frees `victim` again after other frees, on another thread, and after its memory has gone back.
fn any_double_free_aborts(victim: Victim) {
    let others = victim.siblings((16 * MIB / victim.size).clamp(2, 600));
    let twice_around = |between: &dyn Fn()| {
        aborts(FREED_BEFORE, &[victim.address], || {
            victim.free();
            between();
            victim.free();
        });
    };
    twice_around(&|| others[0].free());
    twice_around(&|| others.iter().for_each(|other| other.free()));
    twice_around(&subject::trim);
    twice_around(&|| (others.iter().for_each(|other| other.free()), subject::trim()).1);
    let (here, there) = (|| victim.free(), || on_raw_thread(&|| victim.free()));
    // libc allocates for a new thread, and could be given the block.
    if !subject::IS_MALLOC || victim.size > 4 * KIB {
        aborts(FREED_BEFORE, &[victim.address], || (here(), there()).1);
    }
    aborts(FREED_BEFORE, &[victim.address], || (there(), here()).1);
}

#[test]
fn freeing_a_large_block_twice() {
    for_each_victim(&[&LARGE, &HUGE], any_double_free_aborts);
}

#[test]
fn resizing_a_large_block_that_was_freed() {
    for_each_victim(&[&LARGE, &HUGE], |victim| {
        aborts(FREED_BEFORE, &[victim.address], || {
            victim.free();
            // SAFETY: none: this is the bug.
            black_box(unsafe { alloc::realloc(victim.pointer(), Layout::array::<u8>(victim.size).unwrap(), 9 * MIB) });
        });
    });
}

#[test]
fn freeing_an_address_that_was_never_ours() {
    static STATIC: [u128; 4] = [0; 4];
    run(&[NO_CLOCK], || {
        let (local, flags) = ([0_u128; 4], libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new mapping disturbs nothing.
        let mapped = unsafe { libc::mmap(ptr::null_mut(), MIB, libc::PROT_NONE, flags, -1, 0) }.addr();
        let ours = [local.as_ptr().addr(), STATIC.as_ptr().addr(), mapped, mapped + MIB - 16];
        for address in ours.into_iter().chain([1, 4096, 1 << 47, 1 << 56, usize::MAX - 15]) {
            aborts(&[INVALID], &[address], || Victim { api: Api::C, address, size: 1 }.free());
            for size in [LARGE[0], HUGE[0]].into_iter().chain(cfg!(feature = "hardened").then_some(SMALL[1])) {
                aborts(&[INVALID], &[address], || Victim { api: Api::Rust, address, size }.free());
            }
        }
    });
}

#[cfg(feature = "hardened")]
mod hardened {
    use super::*;

    const CORRUPT_TAG: &str = "corrupt boundary tag (buffer overflow or interior pointer)";

    impl Victim {
        fn scribble(self, bytes: std::ops::Range<usize>) {
            // SAFETY: none: this is the bug.
            bytes.for_each(|offset| unsafe { self.pointer().add(offset).write_volatile(0x41) });
        }
    }

    #[test]
    fn freeing_a_small_block_twice() {
        for_each_victim(&[&SMALL], any_double_free_aborts);
    }

    #[test]
    fn freeing_an_interior_pointer() {
        for_each_victim(&[&SMALL[1..], &LARGE, &HUGE], |victim| {
            victim.scribble(0..victim.size.min(64));
            for offset in [1, 8, 16, victim.size / 32 * 16, victim.size - 1] {
                let inside = Victim { address: victim.address + offset, ..victim };
                aborts(&["interior pointer", CORRUPT_TAG, INVALID], &[inside.address], || inside.free());
            }
        });
    }

    #[test]
    fn freeing_or_resizing_with_another_layout() {
        for_each_victim(&[&SMALL[2..], &LARGE, &HUGE], |victim| {
            let sizes = [8, victim.size / 4, victim.size * 2, 200 * MIB];
            for size in sizes.into_iter().filter(|_| subject::SEES_LAYOUTS) {
                let mistaken = Victim { api: Api::Rust, size, ..victim };
                aborts(&["layout mismatch"], &[victim.address], || mistaken.free());
                aborts(&["layout mismatch"], &[victim.address], || {
                    // SAFETY: none: this is the bug.
                    black_box(unsafe {
                        alloc::realloc(victim.pointer(), Layout::array::<u8>(size).unwrap(), size + 1)
                    });
                });
            }
        });
    }

    #[test]
    fn a_sized_free_with_another_size() {
        for_each_victim(&[&SMALL[2..], &LARGE, &HUGE], |victim| {
            // SAFETY: none, where the size is wrong: that is the bug.
            let free_as = |size| unsafe { subject::free_sized(victim.pointer(), size) };
            for size in [0, 8, victim.size / 4, victim.size * 2, 200 * MIB] {
                aborts(&["layout mismatch"], &[victim.address], || free_as(size));
            }
            free_as(victim.size);
        });
    }

    #[test]
    fn writing_to_a_freed_blocks_link() {
        for_each_victim(&[&SMALL, &LARGE], |victim| {
            // Among a class's first blocks, and among later ones.
            for (skipped, count, ways) in [(0, 4, 2), (16, 40, 3)] {
                // Right after a live block, so that it still starts a free block, in a span that stays.
                let mut row = victim.siblings(count).split_off(skipped);
                row.sort_by_key(|block| block.address);
                // SAFETY: the blocks are live.
                let end = |block: Victim| block.address + unsafe { subject::usable_size(block.pointer()) };
                let follows = |pair: &&[Victim]| pair[1].address.wrapping_sub(end(pair[0])) <= 8;
                match row.windows(2).filter(follows).rfind(|pair| pair[1].address % (64 * KIB) != 0) {
                    Some(pair) => a_write_after_free_aborts(pair[1], ways),
                    None => assert!(count < 40),
                }
            }
        });
    }

    /// Frees `victim` in the first `ways` of: here, on another thread, and with a trim.
    fn a_write_after_free_aborts(victim: Victim, ways: usize) {
        let frees: [&dyn Fn(); 3] =
            [&|| victim.free(), &|| on_raw_thread(&|| victim.free()), &|| (victim.free(), subject::trim()).1];
        for (way, word) in (0..ways).flat_map(|way| [(way, 0), (way, 8)]) {
            println!("{victim:x?}, way {way} of {ways}, word {word}");
            aborts(&["write after free"], &[victim.address], || {
                frees[way]();
                victim.scribble(word..word + 8);
                (0..(64 * MIB / victim.size).min(20_000)).for_each(|_| _ = Victim::new(victim.api, victim.size));
                // A list of a smaller class may have it.
                subject::trim();
            });
        }
    }

    #[test]
    fn overflowing_into_a_neighbours_tag() {
        for_each_victim(&[&LARGE], |victim| {
            // SAFETY: the block is live.
            let end = unsafe { subject::usable_size(victim.pointer()) };
            for len in [1, 8] {
                aborts(&[CORRUPT_TAG], &[victim.address + end + 8], || {
                    victim.scribble(end..end + len);
                    victim.free();
                });
            }
        });
    }
}

/// Blocks of these sizes may start in a page's last word, and a purge then wipes half of their seal.
#[test]
fn a_purge_of_every_other_page_is_no_misuse() {
    run(&[NO_CLOCK], || {
        let page = crate::support::page_size();
        for size in [24, 40, 56] {
            let blocks = Victim::new(Api::Rust, size).siblings(32 * page / size);
            let survives = |block: &Victim| (page / 4..page / 2).contains(&(block.address % (2 * page)));
            blocks.iter().filter(|block| !survives(block)).for_each(|block| block.free());
            subject::trim();
            let again = blocks[0].siblings(blocks.len());
            blocks.into_iter().filter(survives).chain(again).for_each(Victim::free);
        }
        subject::check_heap();
    });
}
