//! Sets `cfg(native)` where avalloc is its own allocator. Elsewhere it forwards to the system's.

fn main() {
    let is = |key: &str, values: &[&str]| std::env::var(key).is_ok_and(|value| values.contains(&value.as_str()));
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(native)");
    if is("CARGO_FEATURE_STD", &["1"])
        && is("CARGO_CFG_TARGET_OS", &["linux"])
        && is("CARGO_CFG_TARGET_ARCH", &["x86_64", "aarch64"])
        && is("CARGO_CFG_TARGET_POINTER_WIDTH", &["64"])
        && is("CARGO_CFG_TARGET_ENV", &["gnu", "musl"])
    {
        println!("cargo::rustc-cfg=native");
    }
}
