use std::collections::HashMap;
use std::hint::black_box;
use std::io::Read;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use avalloc::{__internal::sizeless, profile};
use prost::Message;

use crate::process::forked;
use crate::support::{MIB, alone, assert_near, blocks, parents_folder};

/// The fields of pprof's `profile.proto` that the cases read.
#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<Numbers>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Numbers>,
    #[prost(message, repeated, tag = "4")]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Numbers>,
    #[prost(string, repeated, tag = "6")]
    strings: Vec<String>,
}

impl Profile {
    fn of(gzipped: &[u8]) -> Self {
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(gzipped).read_to_end(&mut bytes).unwrap();
        Self::decode(&bytes[..]).unwrap()
    }

    fn greatest_value(&self) -> usize {
        self.samples.iter().flat_map(|sample| &sample.second).max().map_or(0, |&value| value as usize)
    }
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(message, repeated, tag = "4")]
    lines: Vec<Numbers>,
}

/// Any message whose first two fields are numbers, or lists of them.
#[derive(Message)]
struct Numbers {
    #[prost(uint64, repeated, tag = "1")]
    first: Vec<u64>,
    #[prost(uint64, repeated, tag = "2")]
    second: Vec<u64>,
}

/// What `pprof -top` calls flat: the values of the stacks that end in each function.
struct Flat(HashMap<(String, String), usize>);

impl Flat {
    fn now() -> Self {
        Self::of(&profile::pprof().unwrap())
    }

    fn of(gzipped: &[u8]) -> Self {
        let profile = Profile::of(gzipped);
        let string = |index: u64| profile.strings[index as usize].clone();
        let mut flat = HashMap::new();
        for sample in &profile.samples {
            let location = profile.locations.iter().find(|location| location.id == sample.first[0]).unwrap();
            let Some(line) = location.lines.first() else { continue };
            let function = profile.functions.iter().find(|function| function.first == line.first).unwrap();
            for (kind, &value) in profile.sample_types.iter().zip(&sample.second) {
                *flat.entry((string(function.second[0]), string(kind.first[0]))).or_default() += value as usize;
            }
        }
        Self(flat)
    }

    fn get(&self, function: &str, kind: &str) -> usize {
        let found = self.0.iter().filter(|((name, of), _)| name.ends_with(function) && of == kind);
        found.map(|(_, value)| value).sum()
    }

    /// The margin is over four standard deviations from 400 MiB up.
    #[track_caller]
    fn assert(&self, function: &str, kind: &str, expected: usize) {
        assert_near(self.get(function, kind), expected, expected * 15 / 100);
    }
}

/// Its pages stay untouched, which keeps large amounts cheap.
#[inline(never)]
fn planted(size: usize, bytes: usize) -> Vec<Vec<u8>> {
    let mut held = Vec::with_capacity(bytes / size);
    while held.len() < bytes / size {
        held.push(black_box(Vec::with_capacity(size)));
    }
    held
}

#[inline(never)]
fn churn(size: usize, bytes: usize) {
    for _ in 0..bytes / size {
        black_box(Vec::<u8>::with_capacity(size));
    }
}

#[inline(never)]
fn grow(buffer: &mut Vec<u8>, size: usize) {
    buffer.reserve_exact(size);
    black_box(buffer);
}

#[test]
fn a_leak_of_any_block_size_is_measured_and_told_from_churn() {
    for size in ["2000", "50000", "500000", "10000000"] {
        alone(&[("SIZE", size)], || {
            let size: usize = std::env::var("SIZE").unwrap().parse().unwrap();
            profile::start();
            let _held = planted(size, 500 * MIB);
            churn(size, 2000 * MIB);
            let flat = Flat::now();
            flat.assert("planted", "inuse_space", 500 * MIB);
            flat.assert("planted", "inuse_objects", 500 * MIB / size);
            flat.assert("churn", "alloc_space", 2000 * MIB);
            flat.assert("churn", "alloc_objects", 2000 * MIB / size);
            assert_eq!(flat.get("churn", "inuse_space"), 0);
        });
    }
}

#[test]
fn samples_end_when_another_thread_frees_them() {
    alone(&[], || {
        profile::start();
        let held = thread::spawn(|| [2000, 50_000, 5 * MIB].map(|size| planted(size, 150 * MIB))).join().unwrap();
        Flat::now().assert("planted", "inuse_space", 450 * MIB);
        drop(held);
        let flat = Flat::now();
        assert_eq!(flat.get("planted", "inuse_space"), 0);
        flat.assert("planted", "alloc_space", 450 * MIB);
    });
}

#[test]
fn samples_follow_blocks_that_grow_shrink_or_fail_to_grow() {
    alone(&[], || {
        profile::start();
        let in_use = || Flat::now().get("planted", "inuse_space") + Flat::now().get("grow", "inuse_space");
        let mut held = planted(100_000, 500 * MIB);
        for size in [101_000, 130_000, 400_000] {
            held.iter_mut().for_each(|buffer| grow(buffer, size));
        }
        assert_near(in_use(), 2000 * MIB, 200 * MIB);
        Flat::now().assert("grow", "alloc_space", 1500 * MIB);

        held.iter_mut().for_each(|buffer| buffer.shrink_to(100_000));
        let shrunk = in_use();
        assert_near(shrunk, 500 * MIB, 75 * MIB);
        assert!(held.iter_mut().all(|buffer| buffer.try_reserve_exact(1 << 60).is_err()));
        assert_eq!(in_use(), shrunk);
        drop(held);
        assert_eq!(in_use(), 0);
    });
}

#[test]
fn a_buffer_that_grows_in_small_steps_counts_once() {
    alone(&[], || {
        profile::start();
        let mut buffer = Vec::new();
        (1..=32 * MIB / 4096).for_each(|pages| grow(&mut buffer, pages * 4096));
        let flat = Flat::now();
        assert_eq!((flat.get("grow", "inuse_space"), flat.get("grow", "inuse_objects")), (32 * MIB, 1));
        assert!(flat.get("grow", "alloc_space") < 64 * MIB);
    });
}

#[test]
fn blocks_without_a_layout_are_followed_too() {
    #[inline(never)]
    fn from_c() -> std::ptr::NonNull<u8> {
        let block = sizeless::alloc(2048, 16).unwrap();
        // SAFETY: the block is ours.
        black_box(unsafe { sizeless::realloc(block, 8192) }.unwrap())
    }
    alone(&[], || {
        profile::start();
        let held: Vec<_> = (0..400 * MIB / 8192).map(|_| from_c()).collect();
        Flat::now().assert("from_c", "inuse_space", 400 * MIB);
        // SAFETY: the blocks are ours.
        held.into_iter().for_each(|block| unsafe { sizeless::free(block.as_ptr()) });
        assert_eq!(Flat::now().get("from_c", "inuse_space"), 0);
    });
}

#[test]
fn stopping_keeps_the_profile_and_starting_begins_a_new_one() {
    alone(&[], || {
        assert!(!profile::is_running() && profile::pprof().unwrap_err().to_string().contains("not started"));
        assert!(profile::start() && profile::is_running());
        let held = planted(32 * MIB, 32 * MIB);
        assert!(profile::stop() && !profile::is_running());
        let _unseen = planted(32 * MIB, 64 * MIB);
        drop(held);
        Flat::now().assert("planted", "inuse_space", 32 * MIB);
        profile::start();
        assert_eq!(Flat::now().get("planted", "alloc_space"), 0);
    });
}

#[test]
fn the_flame_graph_names_the_leak() {
    alone(&[], || {
        profile::start();
        assert!(profile::flame_graph().unwrap().contains("<svg"));
        let _held = planted(32 * MIB, 32 * MIB);
        let svg = profile::flame_graph().unwrap();
        assert!(svg.contains("planted (33,554,") && !svg.contains("avalloc::"), "{svg}");
    });
}

#[test]
fn threads_sample_while_the_profiler_is_switched_and_the_process_forks() {
    alone(&[], || {
        thread::scope(|scope| {
            let work = || (0..300).for_each(|_| blocks(100_000, MIB).iter_mut().for_each(|block| grow(block, 200_000)));
            let workers = [(); 3].map(|()| scope.spawn(work));
            while !workers.iter().all(|worker| worker.is_finished()) {
                profile::stop();
                profile::start();
                assert!(forked(|| churn(MIB, 16 * MIB)).success());
            }
        });
        assert_eq!(Flat::now().get("grow", "inuse_space"), 0);
    });
}

#[test]
fn a_forked_childs_thread_samples_in_the_arena_of_one_that_was_writing_a_report() {
    alone(&[], || {
        profile::start();
        let (has_begun, has_forked) = (AtomicBool::new(false), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !has_forked.load(Relaxed) {
                    profile::pprof().unwrap();
                    has_begun.store(true, Relaxed);
                }
            });
            while !has_begun.load(Relaxed) {
                thread::yield_now();
            }
            let status = forked(|| {
                // As many at once as the parent had, so that each of its arenas is adopted.
                let all_have_arenas = Barrier::new(3);
                let work = || (planted(64 * MIB, 256 * MIB), all_have_arenas.wait());
                thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(work)));
                // The fork may have cost it the names, so it counts bytes alone.
                assert!(Profile::of(&profile::pprof().unwrap()).greatest_value() >= 700 * MIB);
            });
            has_forked.store(true, Relaxed);
            assert!(status.success(), "{status}");
        });
    });
}

#[test]
fn the_variable_writes_a_file_at_exit_even_at_the_limit() {
    let folder = parents_folder();
    let path = folder.as_ref().map(|folder| folder.path().join("heap %p.pb.gz")).unwrap_or_default();
    let printed = alone(&[("AVALLOC_PROFILE", path.to_str().unwrap()), ("AVALLOC_LIMIT", "66M")], || {
        assert!(!profile::stop() && !profile::set_path(None) && profile::is_running());
        std::mem::forget(planted(32 * MIB, 64 * MIB));
    });
    let file = std::fs::read_dir(path.parent().unwrap()).unwrap().next().expect(&printed).unwrap();
    let flat = Flat::of(&std::fs::read(file.path()).unwrap());
    assert!(!file.file_name().to_str().unwrap().contains('%'));
    flat.assert("planted", "inuse_space", 64 * MIB);
}

#[test]
fn a_path_that_cannot_be_written_gets_a_message() {
    let expected = |path: &std::path::Path| format!("avalloc: cannot write the heap profile to {path:?}: No such file");
    let relative = std::path::Path::new("no such folder/heap.pb.gz");
    let case = || {
        profile::set_path(Some(relative));
        std::env::set_current_dir("/").unwrap();
    };
    for variables in [&[("AVALLOC_PROFILE", "no such folder/heap.pb.gz")][..], &[]] {
        let printed = alone(variables, case);
        assert!(printed.starts_with(&expected(&std::path::absolute(relative).unwrap())), "{printed}");
    }
}

#[test]
fn off_in_the_environment_keeps_the_profiler_off() {
    alone(&[("AVALLOC_PROFILE", "off")], || assert!(!profile::start() && !profile::is_running()));
}

#[test]
#[ignore = "needs Go"]
fn go_tool_pprof_puts_a_planted_leak_first() {
    alone(&[], || {
        profile::start();
        let _held = (planted(1_000_000, 200 * MIB), blocks(300, 20 * MIB));
        churn(4096, 1000 * MIB);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, profile::pprof().unwrap()).unwrap();
        let top = std::process::Command::new("go").args(["tool", "pprof", "-top"]).arg(file.path()).output().unwrap();
        let top = String::from_utf8(top.stdout).unwrap();
        let first = top.lines().skip_while(|line| !line.contains("flat%")).nth(1).expect(&top);
        let megabytes: f64 = first.trim().split_once("MB").expect(&top).0.parse().unwrap();
        assert!(first.ends_with("planted") && (170.0..230.0).contains(&megabytes), "{top}");
    });
}
