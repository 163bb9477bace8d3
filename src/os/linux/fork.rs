//! Handlers around `fork`, and the lock of libc's that they must take first.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::keeping_errno;

type Handler = unsafe extern "C" fn();

/// Functions to run before a fork, and after it in the parent and in the child.
pub(crate) struct Handlers {
    before: Handler,
    in_parent: Handler,
    in_child: Handler,
    /// Relaxed: it only elects the caller that installs them.
    is_installed: AtomicBool,
}

impl Handlers {
    pub(crate) const fn new(before: Handler, in_parent: Handler, in_child: Handler) -> Self {
        Self { before, in_parent, in_child, is_installed: AtomicBool::new(false) }
    }

    /// Does nothing the second time. May call `malloc`.
    pub(crate) fn install(&self) {
        if !self.is_installed.swap(true, Relaxed) {
            // SAFETY: the handlers stay mapped: see `stay_loaded`.
            keeping_errno(|| unsafe {
                libc::pthread_atfork(Some(self.before), Some(self.in_parent), Some(self.in_child))
            });
        }
    }

    /// As `install`, if this is the start of the process and libc's own function does the work. A
    /// wrapper may not have been relocated yet, and a library that is opened late may yet be refused.
    ///
    /// # Safety
    /// The loader is relocating this object.
    #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
    #[allow(dead_code, reason = "only a build that exports `malloc` needs it")]
    pub(crate) unsafe fn install_during_relocation(&self) {
        type Register = unsafe extern "C" fn(Handler, Handler, Handler, usize) -> i32;
        unsafe extern "C" {
            fn __register_atfork(before: Handler, in_parent: Handler, in_child: Handler, object: usize) -> i32;
        }
        // By its address, since the entries for calls by name may be relocated later.
        let register = core::hint::black_box(__register_atfork as Register);
        let in_libc = libc::gnu_get_libc_version as *const () as usize;
        // SAFETY: a process has one thread until libc has started, and libc is relocated before its users.
        unsafe {
            // Some linkers have a resolver run once for each of several entries.
            let is_due = !self.is_installed.load(Relaxed) && !super::env::is_ready();
            if is_due && super::loader::in_one_object(register as usize, in_libc) {
                self.is_installed.store(register(self.before, self.in_parent, self.in_child, 0) == 0, Relaxed);
            }
        }
    }
}

/// Installs static [`Handlers`] ahead of every constructor, that of an `initfirst` library too.
///
/// The only code that runs so early is the resolver of an indirect function. So this adds a
/// constructor that does nothing, and whose address a resolver gives.
#[allow(unused_macros, reason = "only a build that exports `malloc` needs it")]
macro_rules! install_before_constructors {
    ($handlers:ident) => {
        #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
        mod before_constructors {
            unsafe extern "C" fn resolve() -> extern "C" fn() {
                extern "C" fn nothing() {}
                // SAFETY: only the loader calls this, as it relocates the entry below.
                unsafe { super::$handlers.install_during_relocation() };
                nothing
            }

            core::arch::global_asm!(
                ".pushsection .text.avalloc_early,\"ax\",%progbits",
                ".p2align 2",
                ".globl avalloc_early",
                ".hidden avalloc_early",
                ".type avalloc_early,%gnu_indirect_function",
                "avalloc_early:",
                // The loader calls it through a pointer, so it starts with a landing pad: the hint is `bti c`.
                ".if {is_x86}",
                "endbr64",
                "jmp {resolve}",
                ".else",
                "hint 34",
                "b {resolve}",
                ".endif",
                ".popsection",
                is_x86 = const cfg!(target_arch = "x86_64") as u8,
                resolve = sym resolve,
            );

            unsafe extern "C" {
                fn avalloc_early();
            }

            #[used]
            #[unsafe(link_section = ".init_array")]
            static CONSTRUCTOR: unsafe extern "C" fn() = avalloc_early;
        }
    };
}
#[allow(unused_imports, reason = "as above")]
pub(crate) use install_before_constructors;

/// The recursive lock on glibc's list of streams. musl does not export its own.
pub(crate) struct StreamList;

#[cfg(target_env = "gnu")]
unsafe extern "C" {
    safe fn _IO_list_lock();
    fn _IO_list_unlock();
    fn _IO_list_resetlock();
}

impl StreamList {
    pub(crate) fn lock() {
        #[cfg(target_env = "gnu")]
        _IO_list_lock();
    }

    /// # Safety
    /// This thread locked it.
    pub(crate) unsafe fn unlock() {
        #[cfg(target_env = "gnu")]
        // SAFETY: the caller's promise.
        unsafe {
            _IO_list_unlock();
        }
    }

    /// Unlocks it in a forked child, where `fork` may or may not have done that.
    ///
    /// # Safety
    /// No other thread uses a stream.
    pub(crate) unsafe fn reset() {
        #[cfg(target_env = "gnu")]
        // SAFETY: the caller's promise.
        unsafe {
            _IO_list_resetlock();
        }
    }
}
