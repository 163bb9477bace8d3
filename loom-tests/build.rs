//! The shipped files are compiled as they are where avalloc is the allocator.

fn main() {
    println!("cargo::rustc-cfg=native");
}
