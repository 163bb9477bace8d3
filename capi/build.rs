//! Link options for the shared library.

/// C++'s names for its 20 operators. src/operators defines each with `avalloc` before it.
fn operators() -> impl Iterator<Item = String> {
    let new = ["_Znwm", "_Znam"].map(|start| (start, true));
    let delete = [("_ZdlPv", true), ("_ZdaPv", true), ("_ZdlPvm", false), ("_ZdaPvm", false)];
    new.into_iter().chain(delete).flat_map(|(start, has_nothrow)| {
        let forms = [start.to_owned(), format!("{start}St11align_val_t")];
        let nothrow = forms.clone().map(|form| form + "RKSt9nothrow_t");
        forms.into_iter().chain(nothrow.into_iter().filter(move |_| has_nothrow))
    })
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // A program that links the library by its path then finds it by name.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libavalloc.so");
    // See src/math.rs and src/unwinder.rs.
    println!("cargo::rustc-link-arg-cdylib=-Wl,--wrap=log,--wrap=expm1,--wrap=_dl_find_object");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux")
        && std::env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "x86_64" || arch == "aarch64")
    {
        for name in operators() {
            // Unless it is also asked for, mold discards the function that a name is defined as.
            println!("cargo::rustc-link-arg-cdylib=-Wl,--defsym={name}=avalloc{name},--undefined=avalloc{name}");
        }
    }
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        // An unwinder of our own saves each process from loading libgcc_s.
        println!("cargo::rustc-link-lib=static:-bundle,+whole-archive=gcc_eh");
    }
}
