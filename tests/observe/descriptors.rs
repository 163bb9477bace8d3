//! The container's files are read with descriptors that the program may need, or take away.

use std::fs::File;
use std::os::fd::AsRawFd;

use avalloc::settings;

use crate::container::enter_container;
use crate::support::{MIB, alone};

#[test]
fn a_want_of_descriptors_neither_hides_a_limit_for_long_nor_makes_it_forgotten() {
    alone(&[], || {
        let root = tempfile::tempdir().unwrap();
        enter_container(root.path(), "2", 1000 * MIB);
        let last = File::open("/dev/null").unwrap();
        let most = last.as_raw_fd() as u64 + 1;
        let limits = libc::rlimit { rlim_cur: most, rlim_max: most };
        // SAFETY: the call only reads the limits.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limits) }, 0);
        avalloc::__internal::set_cgroup_root(root.path());
        assert_eq!(settings::container_limit(), None);
        drop(last);
        std::thread::sleep(std::time::Duration::from_millis(150));
        assert_eq!(settings::container_limit(), Some(1000 * MIB));

        let known = avalloc::headroom();
        let _last = File::open("/dev/null").unwrap();
        std::thread::sleep(std::time::Duration::from_millis(150));
        assert!(known.is_some() && avalloc::headroom() == known);
    });
}
