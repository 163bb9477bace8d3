//! Pages that fault, and the signal that tells of it.

use core::arch::asm;
use core::ffi::{c_int, c_void};
use core::mem::{self, transmute};
use core::ops::Range;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::OnceLock;

use libc::{SA_ONSTACK, SA_RESETHAND, SA_SIGINFO, SIG_DFL, SIG_IGN, SIGBUS, SIGSEGV, sigaction, siginfo_t};

use crate::os::linux::keeping_errno;
use crate::os::linux::memory::page_size;
use crate::os::linux::syscall::syscall;

/// Maps `len` bytes that fault, for good, and returns their address.
pub(crate) fn map_closed(len: usize) -> Option<usize> {
    // Unreserved, so that a page that is closed again joins its neighbours' mapping.
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: an anonymous mapping at an address of the kernel's choice disturbs nothing.
    let start = unsafe { syscall!(SYS_mmap, 0, len, libc::PROT_NONE, flags, -1_isize, 0) }.ok()?;
    // Nor do parts join that the kernel gave their first page apart. So the whole gets one now.
    let first = start..start + page_size();
    if open(first.clone()) {
        // SAFETY: the page is ours, and open.
        unsafe {
            ptr::with_exposed_provenance_mut::<u8>(start).write_volatile(0);
            close(first);
        }
    }
    Some(start)
}

/// Makes pages of [`map_closed`] usable. It fails at the limit on mappings.
pub(crate) fn open(pages: Range<usize>) -> bool {
    // SAFETY: it only allows more.
    unsafe { syscall!(SYS_mprotect, pages.start, pages.len(), libc::PROT_READ | libc::PROT_WRITE) }.is_ok()
}

/// Has pages fault again, and gives their memory back, as far as the kernel allows.
///
/// # Safety
/// They are of [`map_closed`], and nobody may use them.
pub(crate) unsafe fn close(pages: Range<usize>) {
    // SAFETY: the caller's promise.
    unsafe {
        let _ = syscall!(SYS_mprotect, pages.start, pages.len(), libc::PROT_NONE);
        let _ = syscall!(SYS_madvise, pages.start, pages.len(), libc::MADV_DONTNEED);
    }
}

/// An access that the kernel refused.
pub(crate) struct Access {
    pub(crate) address: usize,
    pub(crate) pc: usize,
    pub(crate) stack_pointer: usize,
    pub(crate) frame_pointer: usize,
    /// Where a function that has made no call returns to, on a processor that keeps that in a register.
    pub(crate) link: Option<usize>,
}

impl Access {
    fn of(info: &siginfo_t, context: &libc::ucontext_t) -> Self {
        let machine = &context.uc_mcontext;
        #[cfg(target_arch = "x86_64")]
        let ([pc, stack_pointer, frame_pointer], link) =
            ([libc::REG_RIP, libc::REG_RSP, libc::REG_RBP].map(|index| machine.gregs[index as usize] as usize), None);
        #[cfg(target_arch = "aarch64")]
        let ([pc, stack_pointer, frame_pointer], link) =
            ([machine.pc, machine.sp, machine.regs[29]].map(|word| word as usize), Some(machine.regs[30] as usize));
        // SAFETY: the field is a plain word, whatever the signal.
        Self { address: unsafe { info.si_addr() }.addr(), pc, stack_pointer, frame_pointer, link }
    }
}

type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

/// A handler that has replaced one of ours may pass signals on to it. So each time that we go in front, it is as
/// another function with a predecessor of its own, and no chain has a loop.
const HANDLERS: [Handler; 8] =
    [handle::<0>, handle::<1>, handle::<2>, handle::<3>, handle::<4>, handle::<5>, handle::<6>, handle::<7>];
/// Each is set by one thread and only read by others, so nobody waits on it.
static PREDECESSORS: [OnceLock<Predecessor>; HANDLERS.len()] = [const { OnceLock::new() }; HANDLERS.len()];
/// Relaxed: it publishes nothing.
static IS_INSTALLING: AtomicBool = AtomicBool::new(false);
/// A `fn(&Access)`. Release in `watch`, Acquire in `handle`.
static INSPECTOR: AtomicUsize = AtomicUsize::new(0);

struct Predecessor {
    handler: usize,
    flags: c_int,
    /// For a handler that asked to run only once. Relaxed: it only elects that run.
    has_run: AtomicBool,
}

/// Sets a signal's action if one is given, and returns what it was.
fn exchange(signal: c_int, new: Option<&sigaction>) -> sigaction {
    // SAFETY: zeroes are the default action, and the callers give sound handlers.
    keeping_errno(|| unsafe {
        let mut old = mem::zeroed();
        libc::sigaction(signal, new.map_or(ptr::null(), ptr::from_ref), &mut old);
        old
    })
}

/// Has `inspect` see each refused access first. If it returns, the signal goes to the handler that was there.
///
/// The program may set its own handler at any time, so this is called again and again. It calls libc.
pub(crate) fn watch(inspect: fn(&Access)) {
    let current = exchange(SIGSEGV, None);
    let (handler, flags) = (current.sa_sigaction, current.sa_flags);
    let position = position_of(handler);
    // A program that puts ours back with `signal` drops the flag.
    if (position.is_some() && flags & SA_SIGINFO != 0) || IS_INSTALLING.swap(true, Relaxed) {
        return;
    }
    INSPECTOR.store(inspect as usize, Release);
    if let Some(index) = position.or_else(|| remember(handler, flags)) {
        // With its mask and flags, so that it runs as it would have.
        let mut ours = current;
        ours.sa_sigaction = HANDLERS[index] as usize;
        ours.sa_flags = flags & !SA_RESETHAND | SA_SIGINFO | if handler <= SIG_IGN { SA_ONSTACK } else { 0 };
        let replaced = exchange(SIGSEGV, Some(&ours));
        // Another thread has just set one.
        if replaced.sa_sigaction != handler {
            exchange(SIGSEGV, Some(&replaced));
        }
    }
    IS_INSTALLING.store(false, Relaxed);
}

fn position_of(handler: usize) -> Option<usize> {
    HANDLERS.iter().position(|&ours| ours as usize == handler)
}

/// Which of ours has this predecessor, or gets it now. A program may set the same handler for a moment, many times.
fn remember(handler: usize, flags: c_int) -> Option<usize> {
    PREDECESSORS.iter().position(|place| match place.get() {
        Some(it) => (it.handler, it.flags) == (handler, flags) && !it.has_run.load(Relaxed),
        None => place.set(Predecessor { handler, flags, has_run: AtomicBool::new(false) }).is_ok(),
    })
}

/// Whether this handler of ours has been given a signal's details. It has not if it was set by `signal`, or is called by
/// a handler that was. Behind a later one of ours it cannot tell, and that one has seen them.
fn has_details(index: usize) -> bool {
    let first = exchange(SIGSEGV, None);
    first.sa_flags & SA_SIGINFO != 0 && position_of(first.sa_sigaction).is_none_or(|first| first == index)
}

unsafe extern "C" fn handle<const INDEX: usize>(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the arguments are the kernel's, and `watch` stored a function of this type.
    unsafe {
        let details =
            has_details(INDEX).then(|| info.as_ref().zip(context.cast::<libc::ucontext_t>().as_ref())).flatten();
        // Otherwise a process sent it.
        let access = details.filter(|(info, _)| info.si_code > 0).map(|(info, context)| Access::of(info, context));
        access.iter().for_each(transmute::<usize, fn(&Access)>(INSPECTOR.load(Acquire)));
        match PREDECESSORS[INDEX].get() {
            Some(&Predecessor { handler: SIG_IGN, .. }) if details.is_some() && access.is_none() => {}
            // A handler of either kind may be called so, as the kernel does.
            Some(it) if it.is_due() => transmute::<usize, Handler>(it.handler)(signal, info, context),
            _ => {
                if access.as_ref().is_some_and(overflows_stack) {
                    tell_of_stack_overflow(info, context);
                }
                exchange(SIGSEGV, Some(&mem::zeroed()));
                // An access is tried again, and ends the process where it stands.
                if access.is_none() {
                    libc::raise(SIGSEGV);
                }
            }
        }
    }
}

impl Predecessor {
    fn is_due(&self) -> bool {
        self.handler > SIG_IGN && (self.flags & SA_RESETHAND == 0 || !self.has_run.swap(true, Relaxed))
    }
}

fn overflows_stack(access: &Access) -> bool {
    /// A frame is probed page by page, and no page is larger.
    const REACH: usize = 64 << 10;
    access.address.abs_diff(access.stack_pointer) <= REACH
}

/// Rust's runtime gives its handler for stack overflows only to signals that have none. If we came before it, `SIGBUS`
/// alone has it.
///
/// # Safety
/// The arguments are those of a signal that is being handled.
unsafe fn tell_of_stack_overflow(info: *mut siginfo_t, context: *mut c_void) {
    const FLAGS: c_int = SA_SIGINFO | SA_ONSTACK;
    let action = exchange(SIGBUS, None);
    if action.sa_flags & FLAGS == FLAGS && ![SIG_DFL, SIG_IGN].contains(&action.sa_sigaction) {
        // SAFETY: the caller's promise, and the flag gives the handler's type.
        unsafe { transmute::<usize, Handler>(action.sa_sigaction)(SIGSEGV, info, context) }
    }
}

/// Runs `work` on the stack that ends at `top`. A signal's own stack may have only a few KiB.
///
/// # Safety
/// `top` is aligned to 16 bytes, and enough memory below it is the caller's.
pub(crate) unsafe fn on_stack(top: *mut u8, mut work: &mut dyn FnMut()) {
    extern "C" fn enter(work: &mut &mut dyn FnMut()) {
        work();
    }
    // SAFETY: the caller's promise. The call keeps the register that holds the old stack pointer.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "mov r12, rsp", "mov rsp, {top}", "call {enter}", "mov rsp, r12",
            top = in(reg) top, enter = sym enter, in("rdi") &raw mut work, out("r12") _, clobber_abi("C"),
        );
        #[cfg(target_arch = "aarch64")]
        asm!(
            "mov x20, sp", "mov sp, {top}", "bl {enter}", "mov sp, x20",
            top = in(reg) top, enter = sym enter, in("x0") &raw mut work, out("x20") _, clobber_abi("C"),
        );
    }
}
