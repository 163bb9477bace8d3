// Only Linux has the files that these read.
#![cfg(target_os = "linux")]

use std::fs;
use std::time::Duration;

use tempfile::TempDir;

use super::Pressure::{self, Critical, High, Low};
use super::recent::Recent;
use super::watcher::{SURVEY_INTERVAL, Watcher};
use crate::stats::Headroom;

const V2_MOUNT: &str = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";

struct Tree(TempDir);

impl Tree {
    fn new(cgroup: &str, mountinfo: &str) -> Self {
        let tree = Self(TempDir::new().unwrap());
        tree.write("proc/self", &[("cgroup", cgroup), ("mountinfo", mountinfo)]);
        tree
    }

    fn write(&self, folder: &str, files: &[(&str, &str)]) {
        let folder = self.0.path().join(folder);
        fs::create_dir_all(&folder).unwrap();
        for (name, text) in files {
            fs::write(folder.join(name), format!("{text}\n")).unwrap();
        }
    }

    fn v2(&self, folder: &str, max: &str, current: &str) {
        self.write(folder, &[("memory.max", max), ("memory.current", current)]);
    }

    fn v1(&self, folder: &str, limit: &str, usage: &str) {
        self.write(folder, &[("memory.limit_in_bytes", limit), ("memory.usage_in_bytes", usage)]);
    }

    fn watcher(&self) -> Watcher {
        let mut watcher = Watcher::new();
        watcher.set_root(self.0.path().to_str().unwrap().as_bytes());
        watcher
    }

    fn look(&self) -> (Pressure, Option<u64>) {
        let mut watcher = self.watcher();
        (watcher.pressure(Duration::ZERO), watcher.limit())
    }
}

#[test]
fn pressure_rises_with_usage() {
    let tree = Tree::new("0::/", V2_MOUNT);
    for (usage, pressure) in [("749", Low), ("750", High), ("899", High), ("900", Critical)] {
        tree.v2("cg", "1000", usage);
        assert_eq!(tree.look(), (pressure, Some(1000)), "at {usage}");
    }
}

#[test]
fn a_parent_filled_by_siblings_counts_though_its_limit_is_looser() {
    let tree = Tree::new("0::/pods/a:b/app", V2_MOUNT);
    tree.v2("cg/pods/a:b/app", "1000", "10");
    tree.v2("cg/pods/a:b", "max", "10");
    tree.v2("cg/pods", "5000", "4900");
    assert_eq!(tree.look(), (Critical, Some(1000)));
}

#[test]
fn the_throttling_limit_counts() {
    let tree = Tree::new("0::/", V2_MOUNT);
    tree.v2("cg", "max", "800");
    tree.write("cg", &[("memory.high", "1000")]);
    assert_eq!(tree.look(), (High, Some(1000)));
}

#[test]
fn idle_page_cache_is_no_pressure_and_busy_page_cache_is_never_critical() {
    let tree = Tree::new("0::/", V2_MOUNT);
    tree.v2("cg", "1000", "1000");
    tree.write("cg", &[("memory.stat", "anon 400\ninactive_file 600\nactive_file 0")]);
    assert_eq!(tree.look().0, Low);
    tree.write("cg", &[("memory.stat", "anon 400\ninactive_file 0\nactive_file 600")]);
    assert_eq!(tree.look().0, High);
}

#[test]
fn slab_that_the_kernel_can_reclaim_is_no_pressure() {
    let tree = Tree::new("0::/", V2_MOUNT);
    tree.v2("cg", "1000", "1000");
    tree.write("cg", &[("memory.stat", "anon 400\nslab_reclaimable 600\nslab_unreclaimable 0\nslab 600")]);
    assert_eq!(tree.look().0, Low);
    tree.write("cg", &[("memory.stat", "anon 400\nslab_reclaimable 0\nslab_unreclaimable 600\nslab 600")]);
    assert_eq!(tree.look().0, Critical);
}

#[test]
fn the_headroom_is_that_of_the_cgroup_with_the_least_room_and_leaves_out_caches() {
    let tree = Tree::new("0::/pods/app", V2_MOUNT);
    let headroom = || tree.watcher().headroom(Duration::ZERO).map(|it| (it.used_bytes, it.limit_bytes));
    assert_eq!(headroom(), None);
    tree.v2("cg/pods/app", "1000", "990");
    tree.write("cg/pods/app", &[("memory.stat", "inactive_file 400\nactive_file 80\nslab_reclaimable 10")]);
    tree.v2("cg/pods", "9000", "8000");
    assert_eq!(headroom(), Some((500, 1000)));
    tree.v2("cg/pods", "9000", "8600");
    assert_eq!(headroom(), Some((8600, 9000)));
}

#[test]
fn a_reading_serves_until_it_is_old_or_the_heap_has_changed_much() {
    const MIB: usize = 1 << 20;
    let (recent, at) = (Recent::new(), Duration::from_millis);
    assert!(!recent.is_fresh(at(0), 0));
    let reading = Some(Headroom { limit_bytes: 640 * MIB, used_bytes: 100 * MIB });
    recent.set(reading, at(1000), 50 * MIB);
    assert!(recent.get() == reading && recent.is_fresh(at(1099), 60 * MIB));
    assert!([(1100, 50), (1000, 61), (1000, 39)].iter().all(|&(time, size)| !recent.is_fresh(at(time), size * MIB)));
}

#[test]
fn version_1_wins_on_a_hybrid_system() {
    let mounts = "1 0 0:1 / /cpu rw - cgroup cgroup rw,cpu\n\
                  2 0 0:2 / /my\\040memory rw - cgroup cgroup rw,blkio,memory\n";
    let tree = Tree::new("5:cpu:/x\n4:blkio,memory:/job\n0::/", &format!("{mounts}{V2_MOUNT}"));
    tree.v2("cg", "10", "10");
    tree.v1("my memory", "9223372036854771712", "800");
    assert_eq!(tree.look(), (Low, None));
    tree.v1("my memory/job", "1000", "800");
    assert_eq!(tree.look(), (High, Some(1000)));
}

#[test]
fn a_container_sees_its_cgroup_at_the_mount_point_and_the_limits_above() {
    let mounts = "2 0 0:2 /docker/abc /cg ro - cgroup cgroup rw,memory\n\
                  3 0 0:2 /docker/ab /other ro - cgroup cgroup rw,memory";
    let tree = Tree::new("4:memory:/docker/abc", mounts);
    tree.v1("cg", "2000", "950");
    assert_eq!(tree.look(), (Low, Some(2000)));
    tree.write("cg", &[("memory.stat", "hierarchical_memory_limit 1000")]);
    assert_eq!(tree.look(), (Critical, Some(1000)));
}

#[test]
fn a_cgroup_outside_the_namespace_has_no_known_limit() {
    let tree = Tree::new("0::/../elsewhere", V2_MOUNT);
    tree.v2("cg", "1000", "1000");
    assert_eq!(tree.look(), (Low, None));
}

#[test]
fn missing_and_garbled_files_mean_no_limit() {
    assert_eq!(Tree(TempDir::new().unwrap()).look(), (Low, None));
    let tree = Tree::new("0::/", V2_MOUNT);
    tree.v2("cg", "-1", "1000");
    assert_eq!(tree.look(), (Low, None));
}

#[test]
fn a_long_mount_table_is_read_to_its_end() {
    let overlay = format!("1 0 0:1 / / rw - overlay overlay lowerdir={}\n", "x".repeat(9000));
    let tree = Tree::new("0::/", &(overlay.repeat(5) + V2_MOUNT));
    tree.v2("cg", "1000", "0");
    assert_eq!(tree.look(), (Low, Some(1000)));
}

#[test]
fn usage_is_read_each_time_and_limits_now_and_then() {
    let tree = Tree::new("0::/", V2_MOUNT);
    let (mut watcher, start) = (tree.watcher(), Duration::from_secs(5));
    tree.v2("cg", "9000", "800");
    assert_eq!(watcher.pressure(start), Low);
    tree.v2("cg", "1000", "800");
    assert_eq!(watcher.pressure(start), Low);
    assert_eq!(watcher.pressure(start + SURVEY_INTERVAL), High);
    tree.v2("cg", "1000", "990");
    assert_eq!(watcher.pressure(start + SURVEY_INTERVAL), Critical);
}

#[test]
fn without_a_limit_only_a_survey_looks_for_one() {
    let tree = Tree::new("0::/", V2_MOUNT);
    let mut watcher = tree.watcher();
    assert_eq!(watcher.pressure(Duration::ZERO), Low);
    tree.v2("cg", "1000", "800");
    assert_eq!(watcher.pressure(SURVEY_INTERVAL), Low);
    watcher.survey_if_due(SURVEY_INTERVAL);
    assert_eq!(watcher.pressure(SURVEY_INTERVAL), High);
}

#[test]
fn the_mount_table_is_read_again_only_for_another_cgroup() {
    let tree = Tree::new("0::/a", V2_MOUNT);
    let mut watcher = tree.watcher();
    let mut limit_after = |surveys: u32| (watcher.survey_if_due(surveys * SURVEY_INTERVAL), watcher.limit()).1;
    for (folder, limit) in [("cg/a", "1000"), ("new/a", "2000"), ("new/b", "3000")] {
        tree.v2(folder, limit, "0");
    }
    assert_eq!(limit_after(0), Some(1000));
    tree.write("proc/self", &[("mountinfo", &V2_MOUNT.replace("/cg", "/new"))]);
    assert_eq!(limit_after(1), Some(1000));
    tree.write("proc/self", &[("cgroup", "0::/b")]);
    assert_eq!(limit_after(2), Some(3000));
}

#[test]
fn a_cgroup_in_the_usual_place_needs_no_mount_table() {
    let tree = Tree::new("0::/app", "");
    tree.write("sys/fs/cgroup/app", &[("cgroup.controllers", "")]);
    tree.v2("sys/fs/cgroup", "1000", "800");
    assert_eq!(tree.look(), (High, Some(1000)));

    let tree = Tree::new("4:memory:/app", "");
    tree.v1("sys/fs/cgroup/memory/app", "1000", "800");
    assert_eq!(tree.look(), (High, Some(1000)));
}

#[test]
fn the_limit_outlives_the_main_thread_and_proc() {
    // What the kernel shows for a main thread that has exited.
    let tree = Tree::new("4:memory:/", "");
    let mounts = "2 0 0:2 / /cg ro - cgroup cgroup rw,memory";
    tree.write("proc/thread-self", &[("cgroup", "4:memory:/app"), ("mountinfo", mounts)]);
    tree.v1("cg/app", "1000", "800");
    let mut watcher = tree.watcher();
    assert_eq!(watcher.pressure(Duration::ZERO), High);
    fs::remove_dir_all(tree.0.path().join("proc")).unwrap();
    assert_eq!((watcher.pressure(SURVEY_INTERVAL), watcher.limit()), (High, Some(1000)));
}
