//! When the reclaimer rests, sweeps and sleeps, so that it misses neither work nor new settings.

use core::time::Duration;

use crate::sync::Signal;

/// What a sweep leaves to do.
pub(crate) enum Next {
    Sweep,
    /// Until there is work, and at most this long.
    Sleep(Option<Duration>),
}

pub(crate) struct Schedule<'a> {
    /// Ends the sleep after a sweep that found nothing.
    pub(crate) work: &'a Signal,
    /// Cuts the rest between two sweeps short.
    pub(crate) settings: &'a Signal,
}

impl Schedule<'_> {
    /// Makes `run` call `rest` or `sweep` again, soon.
    pub(crate) fn interrupt(&self) {
        self.settings.raise();
        self.work.raise();
    }

    /// Rests and sweeps in turn, until `rest` gives no time to rest for.
    pub(crate) fn run(&self, rest: impl Fn() -> Option<Duration>, mut sweep: impl FnMut() -> Next) {
        loop {
            self.settings.lower();
            let Some(time) = rest() else { return };
            self.settings.wait(Some(time));

            self.work.lower();
            if let Next::Sleep(timeout) = sweep() {
                self.work.wait(timeout);
            }
        }
    }
}
