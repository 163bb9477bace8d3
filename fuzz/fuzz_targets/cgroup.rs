//! The kernel's files about cgroups and mounts.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| avalloc::__internal::fuzz_cgroup(text));
