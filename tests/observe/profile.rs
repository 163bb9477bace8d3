use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use avalloc::{__internal::sizeless, profile};

use crate::pprof::Profile;
#[cfg(unix)]
use crate::process::forked;
use crate::support::{MIB, alone, alone_in, assert_near, blocks, parents_folder};

/// Its pages stay untouched, which keeps large amounts cheap.
#[inline(never)]
pub fn planted(size: usize, bytes: usize) -> Vec<Vec<u8>> {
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
pub fn grow(buffer: &mut Vec<u8>, size: usize) {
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
            let flat = Profile::now();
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
        Profile::now().assert("planted", "inuse_space", 450 * MIB);
        drop(held);
        let flat = Profile::now();
        assert_eq!(flat.get("planted", "inuse_space"), 0);
        flat.assert("planted", "alloc_space", 450 * MIB);
    });
}

#[test]
fn samples_follow_blocks_that_grow_shrink_or_fail_to_grow() {
    alone(&[], || {
        profile::start();
        let in_use = || Profile::now().get("planted", "inuse_space") + Profile::now().get("grow", "inuse_space");
        let mut held = planted(100_000, 500 * MIB);
        for size in [101_000, 130_000, 400_000] {
            held.iter_mut().for_each(|buffer| grow(buffer, size));
        }
        assert_near(in_use(), 2000 * MIB, 200 * MIB);
        Profile::now().assert("grow", "alloc_space", 1500 * MIB);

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
        let flat = Profile::now();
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
        Profile::now().assert("from_c", "inuse_space", 400 * MIB);
        // SAFETY: the blocks are ours.
        held.into_iter().for_each(|block| unsafe { sizeless::free(block.as_ptr()) });
        assert_eq!(Profile::now().get("from_c", "inuse_space"), 0);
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
        Profile::now().assert("planted", "inuse_space", 32 * MIB);
        profile::start();
        assert_eq!(Profile::now().get("planted", "alloc_space"), 0);
    });
}

#[test]
fn the_heap_at_its_peak_can_be_had_afterwards() {
    alone(&[], || {
        profile::start();
        let mut buffer = Vec::new();
        grow(&mut buffer, 32 * MIB);
        drop(planted(32 * MIB, 128 * MIB));
        grow(&mut buffer, 64 * MIB);
        churn(32 * MIB, 320 * MIB);
        let flat = Profile::now();
        flat.assert("planted", "peak_space", 128 * MIB);
        let figures =
            [("grow", "peak_space"), ("churn", "peak_space"), ("grow", "inuse_space"), ("planted", "inuse_space")];
        assert_eq!(figures.map(|(function, kind)| flat.get(function, kind)), [32 * MIB, 0, 64 * MIB, 0]);
        let svg = profile::peak_flame_graph().unwrap();
        assert!(svg.contains("planted (134,") && !svg.contains("churn"), "{svg}");
    });
}

#[test]
fn a_short_interval_sees_every_block_of_every_thread_that_was_there_before() {
    alone(&[], || {
        let in_step = Barrier::new(2);
        thread::scope(|scope| {
            let worker = scope.spawn(|| {
                churn(100, MIB);
                in_step.wait();
                in_step.wait();
                // Counting sends its requests another way.
                let mut held = [avalloc::measure(|| planted(100, 50_000)).0, planted(100, 50_000)];
                held[0][..200].iter_mut().for_each(|block| grow(block, 200));
                held
            });
            in_step.wait();
            assert!(!profile::set_interval(0) && profile::set_interval(1) && profile::start());
            in_step.wait();
            let mut held = worker.join().unwrap();
            held[0].truncate(400);
            avalloc::measure(|| held[1].truncate(300));
            std::mem::forget(held);
        });
        let flat = Profile::now();
        assert_eq!(
            [flat.get("planted", "inuse_space"), flat.get("grow", "inuse_space")],
            [500 * 100 + 1000 * size_of::<Vec<u8>>(), 200 * 200]
        );
        assert_eq!((flat.period, profile::interval()), (1, 1));
    });
}

#[test]
fn the_environment_wins_over_code_for_the_interval_and_the_stacks() {
    alone(&[("AVALLOC_PROFILE_INTERVAL", " 2 MiB"), ("AVALLOC_PROFILE_STACKS", "No")], || {
        assert!(!profile::set_interval(1) && !profile::set_stacks(true));
        assert_eq!((profile::interval(), profile::stacks()), (2 * MIB, false));
    });
}

#[test]
fn an_interval_of_nothing_is_refused() {
    let printed = alone(&[("AVALLOC_PROFILE_INTERVAL", "0")], || assert_eq!(profile::interval(), MIB / 2));
    assert!(printed.contains("expected a size above zero"), "{printed}");
}

#[cfg(unix)]
fn printed_by(command: &mut std::process::Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[cfg(unix)]
fn a_program_with_some_names_missing_leaves_them_to_pprof_and_gives_its_build_id() {
    let (folder, program) = (parents_folder(), std::env::current_exe().unwrap());
    let stripped = folder.as_ref().map(|folder| folder.path().join("stripped")).unwrap_or_default();
    let mut build_id = String::new();
    if folder.is_some() {
        if std::env::var_os("TEST_EMULATOR").is_some() {
            return crate::process::skip("`strip` reads only this machine's own programs");
        }
        printed_by(std::process::Command::new("strip").args(["--keep-symbol=main", "-o"]).args([&stripped, &program]));
        let notes = printed_by(std::process::Command::new("readelf").env("LC_ALL", "C").arg("--notes").arg(&program));
        build_id = notes.split_once("Build ID: ").map_or("", |(_, rest)| rest.lines().next().unwrap()).into();
    }
    alone_in(&stripped, &[("BUILD_ID", &build_id)], || {
        profile::start();
        let _held = planted(32 * MIB, 32 * MIB);
        let profile = Profile::now();
        assert_eq!(profile.strings[profile.mappings[0].build_id as usize], std::env::var("BUILD_ID").unwrap());
        assert!(!profile.mappings[0].has_functions);
        for mapping in &profile.mappings {
            let mut locations = profile.locations.iter().filter(|location| location.mapping == mapping.id);
            assert_eq!(mapping.has_functions, locations.all(|location| !location.lines.is_empty()));
        }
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
#[cfg(unix)]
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
        assert_eq!(Profile::now().get("grow", "inuse_space"), 0);
    });
}

#[test]
#[cfg(unix)]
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
                Profile::now().assert("planted", "alloc_space", 768 * MIB);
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
    let flat = Profile::of(&std::fs::read(file.path()).unwrap());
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
        let _held = (profile::Label::new("acme").in_scope(|| planted(1_000_000, 200 * MIB)), blocks(300, 20 * MIB));
        churn(4096, 1000 * MIB);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, profile::pprof().unwrap()).unwrap();
        let pprof = |options: &[&str]| {
            printed_by(std::process::Command::new("go").args(["tool", "pprof"]).args(options).arg(file.path()))
        };
        assert!(pprof(&["-tags"]).contains(": acme") && !pprof(&["-top", "-tagignore=label=acme"]).contains("planted"));
        let top = pprof(&["-top", "-tagfocus=label=acme", "-sample_index=peak_space"]);
        let first = top.lines().skip_while(|line| !line.contains("flat%")).nth(1).expect(&top);
        let megabytes: f64 = first.trim().split_once("MB").expect(&top).0.parse().unwrap();
        assert!(first.ends_with("planted") && (170.0..230.0).contains(&megabytes), "{top}");
    });
}

#[test]
fn functions_of_one_name_keep_their_own_rows() {
    struct Cache;
    struct Session;
    struct Row;
    struct Page;
    impl Cache {
        #[inline(never)]
        fn fresh() -> Vec<u8> {
            black_box(Vec::with_capacity(50 * MIB))
        }
    }
    impl Session {
        #[inline(never)]
        fn fresh() -> Vec<u8> {
            black_box(Vec::with_capacity(70 * MIB))
        }
    }
    impl Row {
        #[inline(always)]
        fn fresh() -> Vec<u8> {
            black_box(Vec::with_capacity(30 * MIB))
        }
    }
    impl Page {
        #[inline(always)]
        fn fresh() -> Vec<u8> {
            black_box(Vec::with_capacity(40 * MIB))
        }
    }

    alone(&[], || {
        profile::start();
        let _held = (Cache::fresh(), Session::fresh(), Row::fresh(), Page::fresh());
        let flat = Profile::now();
        assert_eq!(["Cache::fresh", "Session::fresh"].map(|name| flat.get(name, "inuse_space")), [50 * MIB, 70 * MIB]);
        // Without debug information, inlined functions have no rows.
        let mut rows = flat.rows("fresh", "inuse_space");
        rows.sort_unstable();
        assert!([&[50, 70][..], &[30, 40, 50, 70]].contains(&&rows.iter().map(|it| it / MIB).collect::<Vec<_>>()[..]));
    });
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn a_program_with_the_profiler_loads_on_every_glibc_that_a_plain_one_does() {
    crate::glibc::assert_loads_where_plain_rust_does(&std::env::current_exe().unwrap());
}
