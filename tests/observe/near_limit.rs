//! The profile that is written before memory runs out. Each case leaves no path for the exit to write to.

use std::path::Path;
use std::{fs, thread};

use avalloc::profile::{self, Label};
use avalloc::settings;

#[cfg(unix)]
use crate::container::enter_container;
use crate::pprof::Profile;
use crate::profile::planted;
use crate::support::{MIB, alone, assert_near};

fn with_path(case: impl FnOnce(&Path)) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("heap.pb.gz");
    assert!(profile::set_path(Some(&path)) && profile::path().as_ref() == Some(&path));
    case(&path);
    profile::set_path(None);
}

#[test]
fn it_is_written_once_for_each_approach_to_the_limit_and_names_the_leak() {
    let printed = alone(&[("AVALLOC_LIMIT", "1000M")], || {
        with_path(|path| {
            let leak = |bytes| Label::new("tenant").in_scope(|| planted(1_000_000, bytes));
            let early = leak(700 * MIB);
            assert!(!path.exists());
            let late =
                thread::scope(|scope| [(); 2].map(|()| scope.spawn(|| leak(100 * MIB))).map(|it| it.join().unwrap()));
            let written = Profile::of(&fs::read(path).unwrap());
            written.assert("planted", "inuse_space", 820 * MIB);
            assert_near(written.labelled("tenant", "inuse_space"), 820 * MIB, 120 * MIB);

            fs::remove_file(path).unwrap();
            let [kept, dropped] = late;
            drop(dropped);
            let hovering = leak(100 * MIB);
            assert!(!path.exists());

            // Gradually, and then in one leap.
            drop((early, kept, hovering));
            for size in [1_000_000, 900 * MIB] {
                avalloc::trim();
                let _real = Label::new("real leak").in_scope(|| planted(size, 900 * MIB));
                let written = Profile::of(&fs::read(path).unwrap());
                assert_near(written.labelled("real leak", "inuse_space"), 850 * MIB, 120 * MIB);
                fs::remove_file(path).unwrap();
            }
        });
    });
    assert_eq!(printed.matches("avalloc: memory is near its limit; wrote a heap profile to").count(), 3, "{printed}");
}

#[test]
fn reports_near_the_limit_take_next_to_nothing_of_the_heap_or_fail() {
    alone(&[], || {
        profile::start();
        let _held = planted(4000, 100 * MIB);
        avalloc::trim();
        let (resident, peak) = (avalloc::stats().resident_bytes, || avalloc::stats().peak_resident_bytes);
        for (room, can_draw) in [(12 * MIB, true), (2 * MIB, false)] {
            settings::set_limit(Some(resident + room));
            let (file, graph) = (profile::pprof(), profile::flame_graph());
            assert_near(peak(), resident, 3 * MIB);
            settings::set_limit(None);
            assert_near(Profile::of(&file.unwrap()).get("planted", "inuse_space"), 100 * MIB, 40 * MIB);
            let expected = if can_draw { Ok(true) } else { Err(std::io::ErrorKind::OutOfMemory) };
            assert_eq!(graph.map(|svg| svg.contains("planted")).map_err(|error| error.kind()), expected);
        }
        settings::set_limit(Some(MIB));
        let outcome = profile::pprof().map(drop).map_err(|error| error.kind());
        settings::set_limit(None);
        assert!(matches!(outcome, Ok(()) | Err(std::io::ErrorKind::OutOfMemory)), "{outcome:?}");
    });
}

#[test]
fn a_request_that_leaps_past_the_limit_writes_it_with_no_room_left_in_the_heap() {
    alone(&[], || {
        with_path(|path| {
            let mut held = planted(64 * MIB, 64 * MIB);
            settings::set_limit(Some(100 * MIB));
            assert!(held[0].try_reserve_exact(1 << 50).is_err() && !path.exists());
            settings::set_limit(Some(64 * MIB));
            let is_refused = held[0].try_reserve_exact(128 * MIB).is_err();
            settings::set_limit(None);
            assert!(is_refused);
            Profile::of(&fs::read(path).unwrap()).assert("planted", "inuse_space", 64 * MIB);
        });
    });
}

#[test]
#[cfg(unix)]
fn it_is_written_near_the_containers_limit() {
    alone(&[], || {
        with_path(|path| {
            let usage = enter_container(path.parent().unwrap(), "2", 1024 * MIB);
            let _early = planted(32 * MIB, 64 * MIB);
            assert!(!path.exists());
            fs::write(usage, (860 * MIB).to_string()).unwrap();
            let _late = planted(32 * MIB, 32 * MIB);
            Profile::of(&fs::read(path).unwrap()).assert("planted", "inuse_space", 96 * MIB);
        });
    });
}

#[test]
fn a_path_that_cannot_be_written_gets_one_message_and_fails_no_request() {
    let printed = alone(&[("AVALLOC_LIMIT", "100M")], || {
        with_path(|path| {
            fs::create_dir(path).unwrap();
            planted(10 * MIB, 90 * MIB);
        });
    });
    assert!(
        printed.starts_with("avalloc: cannot write the heap profile to") && printed.lines().count() == 1,
        "{printed}"
    );
}
