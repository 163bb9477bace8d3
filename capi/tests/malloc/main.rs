//! avalloc as the process's `malloc`, tested from outside on the libraries of a release build.
//!
//! It needs `cc`, `c++`, binutils, `python3`, `git` and GNU coreutils.
#![cfg(all(target_os = "linux", target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]

mod c_programs;
mod library;
mod real_programs;
mod rust_programs;
mod support;
