//! Where and on which thread something happened to a guarded block.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::os;
use crate::os::profiling::faults::Access;
use crate::profiler::unwind::{self, Registers};

/// Trades a report's outermost frames against the memory for each slot's record.
const FRAMES: usize = 40;

#[derive(Clone)]
pub(super) struct Stack {
    pub(super) thread: usize,
    /// Return addresses, innermost first, and then zeroes.
    frames: [usize; FRAMES],
}

impl Stack {
    fn empty() -> Self {
        Self { thread: os::thread::id() as usize, frames: [0; FRAMES] }
    }

    /// It calls libc, where a wrapper may allocate.
    #[inline(always)]
    pub(super) fn here() -> Self {
        let mut stack = Self::empty();
        unwind::walk(&mut stack.frames);
        stack
    }

    /// # Safety
    /// This thread is handling the signal for that access.
    pub(super) unsafe fn of(access: &Access) -> Self {
        let mut stack = Self::empty();
        // As if it were a return address, which lies after the instruction that it stands for.
        let pc = access.pc + 1;
        stack.frames[0] = pc;
        let registers = Registers { pc, stack_pointer: access.stack_pointer, frame_pointer: access.frame_pointer };
        // SAFETY: the caller's promise.
        if unsafe { unwind::walk_from(registers, &mut stack.frames[1..]) } == 0 {
            stack.frames[1] = access.link.unwrap_or(0);
        }
        stack
    }

    /// An address inside each call.
    pub(super) fn calls(&self) -> impl Iterator<Item = usize> {
        self.frames.iter().map_while(|frame| frame.checked_sub(1))
    }

    pub(super) fn hash(&self) -> u64 {
        crate::tables::hash(self.calls())
    }
}

/// A stack that a report may read while it changes. Relaxed: its slot's state orders all else.
pub(super) struct SharedStack {
    thread: AtomicUsize,
    frames: [AtomicUsize; FRAMES],
}

impl SharedStack {
    pub(super) fn set(&self, stack: &Stack) {
        self.thread.store(stack.thread, Relaxed);
        self.frames.iter().zip(stack.frames).for_each(|(shared, frame)| shared.store(frame, Relaxed));
    }

    pub(super) fn get(&self) -> Stack {
        Stack { thread: self.thread.load(Relaxed), frames: self.frames.each_ref().map(|frame| frame.load(Relaxed)) }
    }
}
