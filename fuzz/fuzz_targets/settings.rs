//! The names and values of `AVALLOC_` variables.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| avalloc::__internal::fuzz_settings(text));
