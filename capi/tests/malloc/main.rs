//! avalloc as the process's `malloc`, tested from outside on the libraries of a release build.
//!
//! It needs `cc`, `c++`, binutils, `python3`, `git` and GNU coreutils.
#![cfg(all(target_os = "linux", target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]

/// Makes a test of each case, which `$run` gets by name.
macro_rules! cases {
    ($run:ident: $($case:ident),+ $(,)?) => {
        $(
            #[test]
            fn $case() {
                $run(stringify!($case));
            }
        )+
    };
}

mod c_programs;
mod checkers;
#[path = "../../../tests/support/glibc.rs"]
mod glibc;
mod guards;
mod guest;
mod install;
mod library;
mod operators;
#[path = "../../../tests/support/mod.rs"]
mod process;
mod profiler;
mod real_programs;
mod rust_programs;
mod support;
