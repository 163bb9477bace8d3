//! Runs the parsers on arbitrary bytes and asserts what must hold. No part of the API.

use super::cgroup::format::{self, Mount};
use super::environment::{Complaint, Request};

const NAMES: [&str; 11] = [
    "PURGE_DELAY",
    "RECLAIMER",
    "HUGE_PAGES",
    "SOURCE",
    "LIMIT",
    "STATS",
    "ALLOCATOR",
    "PROFILE",
    "PROFILE_INTERVAL",
    "PROFILE_STACKS",
    "GUARD",
];

/// Tries `text` as a variable's name, and as the value of each setting.
pub fn fuzz_settings(text: &[u8]) {
    let wrapped = [b" \"", text, b"\"\r"].concat();
    let upper = text.to_ascii_uppercase();
    let names = NAMES.map(|name| format!("AVALLOC_{name}"));
    for name in names.iter().map(String::as_bytes).chain([text]) {
        let parse = |value| Request::parse(name, value, true);
        let request = parse(text);
        assert_eq!(request, parse(&wrapped), "quotes and spaces change nothing");
        if name != b"AVALLOC_PROFILE" {
            assert_eq!(request, parse(&upper), "letter case changes nothing");
        }
        match request {
            Ok(Request::Limit(Some(bytes))) => {
                assert!(bytes > 0);
                assert_eq!(Request::parse(name, bytes.to_string().as_bytes(), true), request);
            }
            Ok(Request::PurgeDelay(Some(delay))) => {
                let nanos = format!("{}ns", delay.as_nanos());
                assert_eq!(Request::parse(name, nanos.as_bytes(), true), request);
            }
            Ok(_) => {}
            Err(reason) => {
                let line = Complaint { name, value: text, reason }.to_string();
                assert!(line.len() < 700 && !line.contains(char::is_control), "{line:?}");
            }
        }
    }
}

/// Tries each line of `text` as a line of each of the kernel's files, and each of the first
/// cgroups among them against each mount.
pub fn fuzz_cgroup(text: &[u8]) {
    let lines = || text.split(|&byte| byte == b'\n');
    let cgroups: Vec<_> = lines().filter_map(format::membership).take(8).collect();
    for line in lines() {
        assert!(format::unescape(line).count() <= line.len());
        if let Some(count) = format::bytes(line) {
            let statistic = format!("key {count}");
            assert_eq!(format::statistic(statistic.as_bytes(), "key"), Some(count));
        }
        let Some(mount) = Mount::parse(line) else {
            continue;
        };
        for below in cgroups.iter().filter_map(|(_, cgroup)| mount.path_of(cgroup)) {
            let below = [below, b"/"].concat();
            let escapes = below.windows(4).any(|part| part == b"/../");
            assert!(below.starts_with(b"/") && !escapes, "the path stays below the mount point");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn settings_hold_their_properties(text in "[ '\"]?[0-9._]{0,24} ?(|k|Mi|gb|ms|h|on|.)[ '\"\r]?") {
            fuzz_settings(text.as_bytes());
        }

        #[test]
        fn cgroup_files_hold_their_properties(
            text in r"0::(/(a|\.\.|)){0,3}\n1 0 0:1 (/(a|\.\.|\\141|)){1,2} /cg rw - cgroup2 x rw\n[0-9]{0,22}"
        ) {
            fuzz_cgroup(text.as_bytes());
        }
    }
}
