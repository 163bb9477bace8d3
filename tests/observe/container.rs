use std::fs;
use std::path::PathBuf;

use avalloc::{settings, stats};

use crate::support::{MIB, alone, blocks, eventually};

const CONTAINER: usize = 16 * MIB;

/// Writes a cgroup whose parent has the limit, and returns the file of that parent's usage.
pub fn enter_container(root: &std::path::Path, version: &str, bytes: usize) -> PathBuf {
    let (membership, mount, limit, unlimited, usage) = match version {
        "2" => ("0::/pod/app", "cgroup2 cgroup2 rw", "memory.max", "max", "memory.current"),
        _ => (
            "4:memory:/pod/app",
            "cgroup cgroup rw,memory",
            "memory.limit_in_bytes",
            "9223372036854771712",
            "memory.usage_in_bytes",
        ),
    };
    for (path, text) in [
        ("proc/self/cgroup".to_owned(), membership.to_owned()),
        ("proc/self/mountinfo".to_owned(), format!("30 23 0:26 / /cgroup rw - {mount}")),
        (format!("cgroup/pod/app/{limit}"), unlimited.to_owned()),
        (format!("cgroup/pod/{limit}"), bytes.to_string()),
        (format!("cgroup/pod/{usage}"), MIB.to_string()),
    ] {
        let path = root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text + "\n").unwrap();
    }
    avalloc::__internal::set_cgroup_root(root);
    root.join("cgroup/pod").join(usage)
}

#[test]
fn a_filling_container_cuts_the_purge_delay_short_and_fails_no_request() {
    for version in ["1", "2"] {
        alone(&[("VERSION", version), ("AVALLOC_PURGE_DELAY", "1h"), ("AVALLOC_RECLAIMER", "on")], || {
            let root = tempfile::tempdir().unwrap();
            let usage = enter_container(root.path(), &std::env::var("VERSION").unwrap(), CONTAINER);
            assert_eq!((settings::container_limit(), settings::limit()), (Some(CONTAINER), None));

            drop(blocks(1000, 2 * CONTAINER));
            std::thread::sleep(std::time::Duration::from_millis(700));
            assert!(stats().resident_bytes > 2 * CONTAINER, "purged with room to spare");

            fs::write(usage, (CONTAINER - MIB).to_string()).unwrap();
            eventually(|| stats().resident_bytes < 2 * MIB);
            assert_eq!(blocks(MIB, 2 * CONTAINER).len(), 32);
        });
    }
}

#[test]
fn the_headroom_is_that_of_the_limit_with_the_least_room() {
    alone(&[], || {
        let headroom = || avalloc::headroom().map(|it| (it.used_bytes, it.limit_bytes, it.available_bytes()));
        let root = tempfile::tempdir().unwrap();
        avalloc::__internal::set_cgroup_root(root.path());
        assert_eq!(headroom(), None);

        let usage = enter_container(root.path(), "2", 1000 * MIB);
        assert_eq!(headroom(), Some((MIB, 1000 * MIB, 999 * MIB)));
        settings::set_limit(Some(100 * MIB));
        let _held = blocks(25 * MIB, 50 * MIB);
        let own = avalloc::headroom().unwrap();
        assert!(own.limit_bytes == 100 * MIB && (0.5..0.6).contains(&own.used_fraction()), "{own:?}");

        fs::write(usage, (990 * MIB).to_string()).unwrap();
        eventually(|| headroom() == Some((990 * MIB, 1000 * MIB, 10 * MIB)));
    });
}

#[test]
fn freed_memory_is_room_at_once_under_either_limit() {
    for size in ["1000", "100000", "10000000"] {
        alone(&[("SIZE", size), ("AVALLOC_PURGE_DELAY", "never")], || {
            let (size, used) = (std::env::var("SIZE").unwrap().parse().unwrap(), || avalloc::headroom().unwrap());
            let root = tempfile::tempdir().unwrap();
            let usage = enter_container(root.path(), "2", 1000 * MIB);
            settings::set_limit(Some(64 * MIB));
            for _ in 0..2 {
                let held = blocks(size, 58 * MIB);
                assert!(used().used_fraction() > 0.88, "{:?}", used());
                drop(held);
                assert!(used().used_fraction() < 0.2, "{:?}", used());
            }
            settings::set_limit(None);
            let free = stats().resident_bytes;
            fs::write(usage, (500 * MIB + free).to_string()).unwrap();
            eventually(|| (500 * MIB..512 * MIB).contains(&used().used_bytes));
        });
    }
}
