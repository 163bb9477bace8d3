//! What a container's limit stops. Each test has a process of its own, and files that stand for the kernel's.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use avalloc::budget::Budget;
use tempfile::TempDir;

use crate::support::*;

const USAGE: &str = "cgroup/app/memory.current";

/// Has a limit of 1,000 MiB.
struct Container(TempDir);

impl Container {
    fn enter(charged_mib: usize) -> Self {
        let container = Self(tempfile::tempdir().unwrap());
        container.write("proc/self/cgroup", "0::/app");
        container.write("proc/self/mountinfo", "30 23 0:26 / /cgroup rw - cgroup2 cgroup2 rw");
        container.write("cgroup/app/memory.max", &(1000 * MIB).to_string());
        container.charge(charged_mib);
        avalloc::__internal::set_cgroup_root(container.0.path());
        container
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path("new"), format!("{text}\n")).unwrap();
        fs::rename(self.path("new"), self.path(name)).unwrap();
    }

    fn charge(&self, mib: usize) {
        self.write(USAGE, &(mib * MIB).to_string());
    }
}

#[test]
fn a_container_that_fills_stops_the_largest_though_nothing_allocates() {
    isolated(|| {
        let container = Container::enter(100);
        let [large, small] = ["large", "small"].map(|name| Budget::new(name, usize::MAX));
        let (large_run, mut small_run) = (Sleeper::new(&large, 500 * MIB), Sleeper::new(&small, 50 * MIB));
        container.charge(850);
        assert_eq!(large_run.stopped().headroom().unwrap().limit_bytes, 1000 * MIB);
        container.charge(400);
        eventually(|| avalloc::headroom().unwrap().used_bytes <= 400 * MIB);

        // A block that is not touched yet counts, and its stop outlasts a reading that does not show it.
        avalloc::trim();
        let held = large.in_scope(|| block(450 * MIB));
        assert!((0..100).all(|_| check(&large).is_err()));
        drop(held);
        assert_eq!(check(&large), Ok(()));
        small_run.assert_running();
    });
}

/// A very long file holds the other thread up, as the loss of its core would.
#[test]
fn nothing_is_stopped_for_an_old_reading_while_another_thread_takes_the_next() {
    const PAUSE: Duration = Duration::from_millis(300);
    isolated(|| {
        // The reclaimer would hold up a trim too.
        avalloc::settings::set_purge_delay(None);
        let (container, query) = (Container::enter(850), Budget::new("query", usize::MAX));
        assert!(avalloc::headroom().unwrap().used_bytes > 800 * MIB);
        let long = container.path("long");
        fs::File::create(&long).unwrap().set_len(1 << 36).unwrap();
        // Another process ends it, since any thread of this one may be the one that reads, or wait for that.
        let mut ender = Command::new("sh").args(["-c", r#"sleep 1.5; : >"$0""#]).arg(&long).spawn().unwrap();
        fs::hard_link(&long, container.path("cgroup/app/memory.stat")).unwrap();
        thread::sleep(PAUSE);
        thread::scope(|scope| {
            scope.spawn(avalloc::headroom);
            thread::sleep(PAUSE);
            container.charge(100);
            let _held = query.in_scope(|| block(100 * MIB));
            assert_eq!(check(&query), Ok(()));
        });
        assert!(ender.wait().unwrap().success());
    });
}
