//! Walks the calling thread's stack by the tables that C++ exceptions and Rust's panics use.
//!
//! Linux's own unwinder will not do. It decodes the tables afresh for every frame, and it calls `malloc`
//! under its own lock, so a sample drawn there would wait for itself. This one takes no lock and no
//! memory, and remembers each return address's rule. A stack ends early at a frame that needs more than
//! a rule can say, such as a signal handler's, and at code that was made at run time.

mod cache;
mod rule;
mod tables;

use core::arch::asm;
use core::ptr;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::os::profiling::{Object, walk_stack};
use rule::Rule;

/// What locates a frame.
pub(super) struct Registers {
    pub(super) pc: usize,
    pub(super) stack_pointer: usize,
    pub(super) frame_pointer: usize,
}

impl Registers {
    #[inline(always)]
    fn here() -> Self {
        let (pc, stack_pointer, frame_pointer);
        // SAFETY: it only copies registers.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            asm!(
                "lea rax, [rip]", "mov rcx, rsp", "mov rdx, rbp",
                out("rax") pc, out("rcx") stack_pointer, out("rdx") frame_pointer,
            );
            // Claiming the link register has it saved by now.
            #[cfg(target_arch = "aarch64")]
            asm!(
                "mov x1, sp", "mov x2, x29", "adr x0, .",
                out("x0") pc, out("x1") stack_pointer, out("x2") frame_pointer, out("x30") _,
            );
        }
        Self { pc, stack_pointer, frame_pointer }
    }

    /// # Safety
    /// These are the registers of a frame that is still on this thread's stack, and `rule` is its own.
    #[inline(always)]
    unsafe fn of_caller(&self, rule: Rule) -> Option<Self> {
        let base = if rule.from_frame_pointer { self.frame_pointer } else { self.stack_pointer };
        let top = base.wrapping_add(rule.frame_len);
        if top <= self.stack_pointer || top % size_of::<usize>() != 0 {
            return None;
        }
        // SAFETY: the caller's promise: the frame saved a register there.
        let saved = |depth: usize| unsafe { ptr::with_exposed_provenance::<usize>(top - depth).read_volatile() };
        let frame_pointer = if rule.frame_pointer_at == 0 { self.frame_pointer } else { saved(rule.frame_pointer_at) };
        let pc = unsigned(saved(rule.return_address_at));
        (pc != 0).then_some(Self { pc, stack_pointer: top, frame_pointer })
    }
}

/// A return address without its pointer authentication code.
#[inline(always)]
fn unsigned(address: usize) -> usize {
    #[cfg(target_arch = "aarch64")]
    let mut address = address;
    #[cfg(target_arch = "aarch64")]
    // SAFETY: this is `xpaclri`, which older processors ignore.
    unsafe {
        asm!("hint 7", inout("x30") address, options(nomem, nostack, pure, preserves_flags))
    };
    address
}

/// Fills `frames` with return addresses, innermost first, and returns how many there are.
#[inline(never)]
pub(super) fn walk(frames: &mut [usize]) -> usize {
    if let Some(depth) = walk_stack(frames) {
        return depth;
    }
    // SAFETY: they are this frame's, which stays meanwhile.
    unsafe { walk_from(Registers::here(), frames) }
}

/// As [`walk`], from the caller of the frame that has these registers.
///
/// # Safety
/// That frame is on this thread's stack.
#[inline(always)]
pub(super) unsafe fn walk_from(mut registers: Registers, frames: &mut [usize]) -> usize {
    let own = own_object();
    let mut other = Object::default();
    for (depth, frame) in frames.iter_mut().enumerate() {
        // The call itself: the address after it may belong to the next function.
        let call = registers.pc - 1;
        let is_own = own.addresses.contains(&call);
        if !is_own && !other.addresses.contains(&call) {
            let Some(found) = Object::containing(call) else { return depth };
            other = found;
        }
        let index = if is_own { own.unwind_index } else { other.unwind_index };
        // SAFETY: an object stays loaded while it has a frame on the stack, and its tables describe that frame.
        let caller = unsafe { cache::rule(call, index, is_own).and_then(|rule| registers.of_caller(rule)) };
        let Some(caller) = caller else { return depth };
        registers = caller;
        *frame = registers.pc;
    }
    frames.len()
}

/// The object that this code is in, which outlives the cache.
#[inline(always)]
fn own_object() -> Object {
    // Every thread stores the same. Release and Acquire: `END` publishes the others.
    static START: AtomicUsize = AtomicUsize::new(0);
    static END: AtomicUsize = AtomicUsize::new(0);
    static INDEX: AtomicUsize = AtomicUsize::new(0);
    let end = END.load(Acquire);
    if end != 0 {
        return Object { addresses: START.load(Relaxed)..end, unwind_index: INDEX.load(Relaxed) };
    }
    let own = Object::own().unwrap_or_default();
    START.store(own.addresses.start, Relaxed);
    INDEX.store(own.unwind_index, Relaxed);
    END.store(own.addresses.end, Release);
    own
}

#[cfg(test)]
mod tests {
    use std::ffi::{c_int, c_void};
    use std::hint::black_box;

    use super::*;

    /// The callers' callers, which both unwinders see alike.
    #[inline(never)]
    fn assert_agrees_with_the_system() {
        let mut expected = Vec::new();
        backtrace::trace(|frame| {
            expected.extend(Some(frame.ip().addr()).filter(|&address| address != 0));
            true
        });
        // The second time from the cache.
        for _ in 0..2 {
            let mut frames = [0; 256];
            let depth = walk(&mut frames);
            assert!(
                depth > 5 && expected.len() < depth + 4 && expected.ends_with(&frames[1..depth]),
                "{frames:x?} {expected:x?}"
            );
        }
    }

    #[inline(never)]
    fn through_odd_frames(depth: usize) {
        #[repr(align(256))]
        struct Aligned([u8; 40_000]);
        let local = Aligned([0; 40_000]);
        if depth == 0 {
            assert_agrees_with_the_system()
        } else {
            through_odd_frames(depth - 1)
        }
        black_box(&local.0);
    }

    #[test]
    fn it_finds_the_frames_that_the_systems_unwinder_finds() {
        extern "C" fn compare(_: *const c_void, _: *const c_void) -> c_int {
            through_odd_frames(3);
            0
        }
        assert_agrees_with_the_system();
        // musl's own code has no tables.
        if cfg!(target_env = "gnu") {
            // SAFETY: the array has three elements of one byte.
            unsafe { libc::qsort([0_u8; 3].as_mut_ptr().cast(), 3, 1, Some(compare)) };
        }
    }

    #[test]
    fn a_deep_stack_keeps_its_innermost_frames() {
        let (mut all, mut few) = ([0; 256], [0; 3]);
        assert!(walk(&mut all) > 3 && walk(&mut few) == 3);
        assert_eq!(all[1..3], few[1..]);
    }
}
