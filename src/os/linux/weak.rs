//! Weak references, which stable Rust cannot declare.

/// The address of a symbol, or null if no loaded object defines it. One that glibc has only from some version on
/// makes the loader demand that version all the same.
macro_rules! weak_address {
    ($symbol:literal) => {{
        let address: usize;
        // SAFETY: it reads an entry of the global offset table.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            core::arch::asm!(
                concat!(".weak ", $symbol),
                concat!("mov {0}, qword ptr [rip + ", $symbol, "@GOTPCREL]"),
                out(reg) address,
                options(nostack, pure, nomem, preserves_flags),
            );
            #[cfg(target_arch = "aarch64")]
            core::arch::asm!(
                concat!(".weak ", $symbol),
                concat!("adrp {0}, :got:", $symbol),
                concat!("ldr {0}, [{0}, :got_lo12:", $symbol, "]"),
                out(reg) address,
                options(nostack, pure, nomem, preserves_flags),
            );
        }
        core::ptr::with_exposed_provenance::<u8>(address)
    }};
}
pub(super) use weak_address;
