//! A future under a budget.

use std::fmt;
use std::future::Future;
use std::marker::PhantomPinned;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::system::{self, Handle};
use super::{Exceeded, under};

/// A future that runs under a budget. [`Budget::run`](super::Budget::run) makes one.
#[must_use = "futures do nothing unless they are polled"]
pub struct Run<F> {
    /// `None` once it is done.
    future: Option<F>,
    watch: Watch,
}

/// Its address is its key among the waiters.
struct Watch {
    budget: Handle,
    /// A second handle, which each poll lends to its thread, so that no poll writes to a shared count.
    lent: Option<Handle>,
    /// The budget's stops at the first poll.
    stops: Option<usize>,
    /// A copy of the one that a stop will wake.
    waker: Option<Waker>,
    _pinned: PhantomPinned,
}

impl<F> Run<F> {
    pub(super) fn new(budget: Handle, future: F) -> Self {
        Self {
            future: Some(future),
            watch: Watch { budget, lent: None, stops: None, waker: None, _pinned: PhantomPinned },
        }
    }
}

impl Watch {
    fn key(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline]
    fn error(&mut self) -> Option<Exceeded> {
        match self.stops {
            Some(stops) => (stops != self.budget.stops()).then(|| self.budget.latest_error())?,
            None => {
                // First, so that no stop falls between the two.
                self.stops = Some(self.budget.stops());
                self.budget.standing_error()
            }
        }
    }

    #[inline]
    fn under_budget<T>(&mut self, work: impl FnOnce() -> T) -> T {
        if !self.lent.as_ref().is_some_and(|lent| lent.is(&self.budget)) {
            self.lent = Some(self.budget.clone());
        }
        under(&mut self.lent, work)
    }

    /// A look for an [`error`](Self::error) must follow.
    #[inline]
    fn wait(&mut self, waker: &Waker) {
        if !self.waker.as_ref().is_some_and(|known| known.will_wake(waker)) {
            self.wait_slow(waker);
        }
        system::ensure_watcher();
    }

    fn wait_slow(&mut self, waker: &Waker) {
        self.waker = Some(waker.clone());
        // SAFETY: we are pinned, so the key is ours until `drop`, which leaves before the handle goes.
        if !unsafe { self.budget.wait(self.key(), self.stops.unwrap_or(0), waker) } {
            // Nobody would wake it, so it must keep looking.
            self.leave();
            waker.wake_by_ref();
        }
    }

    fn leave(&mut self) {
        if let Some(_waker) = self.waker.take() {
            system::leave(self.key());
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.leave();
    }
}

impl<F: Future> Future for Run<F> {
    type Output = Result<F::Output, Exceeded>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        // SAFETY: neither field is ever moved out of, and the future is dropped in place.
        let Self { future, watch } = unsafe { self.get_unchecked_mut() };
        // SAFETY: as above.
        let mut future = unsafe { Pin::new_unchecked(future) };
        let running = future.as_mut().as_pin_mut().expect("`Run` was polled after it was done");
        let outcome = match watch.error() {
            Some(error) => Err(error),
            None => match watch.under_budget(|| running.poll(context)) {
                Poll::Ready(output) => watch.error().map_or(Ok(output), Err),
                Poll::Pending => {
                    watch.wait(context.waker());
                    let Some(error) = watch.error() else { return Poll::Pending };
                    Err(error)
                }
            },
        };
        watch.leave();
        watch.under_budget(|| future.set(None));
        Poll::Ready(outcome)
    }
}

impl<F> fmt::Debug for Run<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("budget", &self.watch.budget.name()).finish_non_exhaustive()
    }
}
