//! Initial-exec TLS for the C library, since `__tls_get_addr` is slow and can call `malloc`.

/// Defines `offset()`: how far zeroed room for a `$type` lies from every thread's thread pointer.
macro_rules! zeroed_room {
    ($name:ident: $type:ty) => {
        $crate::os::tls::initial_exec::zeroed_room!(concat!("avalloc_", stringify!($name)), $type);
    };
    ($symbol:expr, $type:ty) => {
        mod room {
            #[allow(unused_imports, reason = "for the type")]
            use super::*;

            core::arch::global_asm!(
                concat!(".pushsection .tbss.", $symbol, ",\"awT\",%nobits"),
                concat!(".globl ", $symbol),
                concat!(".hidden ", $symbol),
                concat!(".type ", $symbol, ",%tls_object"),
                concat!(".size ", $symbol, ",{size}"),
                ".balign {align}",
                concat!($symbol, ":"),
                ".zero {size}",
                ".popsection",
                size = const size_of::<$type>(),
                align = const align_of::<$type>(),
            );
        }

        #[inline(always)]
        fn offset() -> usize {
            let offset;
            // SAFETY: it reads an entry of the global offset table.
            unsafe {
                #[cfg(target_arch = "x86_64")]
                core::arch::asm!(
                    concat!("mov {0}, qword ptr [rip + ", $symbol, "@GOTTPOFF]"),
                    out(reg) offset,
                    options(nostack, pure, nomem, preserves_flags),
                );
                #[cfg(target_arch = "aarch64")]
                core::arch::asm!(
                    concat!("adrp {0}, :gottprel:", $symbol),
                    concat!("ldr {0}, [{0}, :gottprel_lo12:", $symbol, "]"),
                    out(reg) offset,
                    options(nostack, pure, nomem, preserves_flags),
                );
            }
            offset
        }
    };
}
pub(crate) use zeroed_room;

/// Defines a function that gives the address of the calling thread's copy of a value, which starts out zeroed.
macro_rules! zeroed_thread_local {
    ($name:ident, $address:ident: $type:ty) => {
        $crate::os::tls::initial_exec::zeroed_room!($name: $type);

        #[inline(always)]
        fn $address() -> *mut $type {
            core::ptr::with_exposed_provenance_mut($crate::os::thread::handle().wrapping_add(offset()))
        }
    };
}
pub(crate) use zeroed_thread_local;

/// As [`crate::os::thread`] describes. Each word holds the distance from the static, so that it is right before the
/// loader has relocated or copied it.
macro_rules! thread_pointers {
    ($initial:ident: $target:ty, $bound:expr) => {
        $crate::os::tls::initial_exec::zeroed_room!(pointers: [usize; 2]);

        #[inline(always)]
        pub(super) fn get<const WORD: usize>() -> *const $target {
            // SAFETY: the room has two words.
            let distance = unsafe { $crate::os::tls::read::<WORD>(offset()) };
            core::ptr::with_exposed_provenance((&raw const $initial).expose_provenance().wrapping_add(distance))
        }

        pub(super) use get as get_out_of_line;

        #[inline(always)]
        pub(super) fn first_if_below(key: usize) -> Option<*const $target> {
            (key < $bound).then(get::<0>)
        }

        pub(super) fn set<const WORD: usize>(pointer: *const $target) {
            let words = $crate::os::thread::handle().wrapping_add(offset());
            let distance = pointer.expose_provenance().wrapping_sub((&raw const $initial).addr());
            // SAFETY: the word is this thread's.
            unsafe { core::ptr::with_exposed_provenance_mut::<usize>(words).add(WORD).write(distance) }
        }
    };
}
pub(crate) use thread_pointers;
