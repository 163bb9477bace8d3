//! How long one step of giving back may take.

use core::time::Duration;

/// A step starts nothing new after this long. With the system call that it is in, that stays under a millisecond.
const STEP: Duration = Duration::from_micros(300);
/// Taking or freeing a huge block earns a step more for each this much, or nobody might give it back.
const BYTES_PER_STEP: usize = 2 << 20;

pub(crate) struct Deadline {
    clock: fn() -> Duration,
    time: Duration,
}

impl Deadline {
    pub(crate) fn for_one_step(clock: fn() -> Duration) -> Self {
        Self { clock, time: clock() + STEP }
    }

    /// The steps that a call may take, which has just taken or freed a block of `bytes`.
    pub(crate) fn steps_for(bytes: usize) -> usize {
        1 + bytes / BYTES_PER_STEP
    }

    pub(crate) fn has_passed(&self) -> bool {
        (self.clock)() >= self.time
    }
}
