use std::future::{Future, pending};
use std::hint::black_box;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use avalloc::budget::{self, Budget, Exceeded};

pub use crate::process::{KIB, MIB, Random, isolated};

/// One block that counts exactly, and whose pages are not touched.
pub fn block(bytes: usize) -> Vec<u8> {
    black_box(Vec::with_capacity(bytes))
}

/// Blocks of `size` bytes that add up to `bytes`.
pub fn blocks(size: usize, bytes: usize) -> Vec<Vec<u8>> {
    (0..bytes / size).map(|_| block(size)).collect()
}

pub fn check(budget: &Budget) -> Result<(), Exceeded> {
    budget.in_scope(budget::check)
}

#[track_caller]
pub fn assert_near(found: usize, expected: usize, margin: usize) {
    assert!(found.abs_diff(expected) <= margin, "{found} is not within {margin} of {expected}");
}

/// Waits for `condition`, far longer than it can need.
#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(30), "gave up waiting");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// A future under a budget that holds some memory and waits for ever. The test polls it.
pub struct Sleeper {
    run: Pin<Box<dyn Future<Output = Result<(), Exceeded>> + Send>>,
    wakes: Arc<Wakes>,
}

impl Sleeper {
    pub fn new(budget: &Budget, bytes: usize) -> Self {
        let work = async move {
            let _held = block(bytes);
            pending().await
        };
        let mut sleeper = Self { run: Box::pin(budget.run(work)), wakes: Arc::default() };
        assert_eq!(sleeper.poll(), None);
        sleeper
    }

    pub fn poll(&mut self) -> Option<Exceeded> {
        match self.run.as_mut().poll(&mut Context::from_waker(&Waker::from(self.wakes.clone()))) {
            Poll::Ready(outcome) => outcome.err(),
            Poll::Pending => None,
        }
    }

    /// As a runtime does when a task moves.
    pub fn change_waker(&mut self) {
        self.wakes = Arc::default();
        assert_eq!(self.poll(), None);
    }

    pub fn is_woken(&self) -> bool {
        self.wakes.0.load(SeqCst) > 0
    }

    /// Waits to be woken, and returns the error.
    #[track_caller]
    pub fn stopped(mut self) -> Exceeded {
        eventually(|| self.is_woken());
        self.poll().expect("woken for nothing")
    }

    #[track_caller]
    pub fn assert_running(&mut self) {
        assert_eq!((self.is_woken(), self.poll()), (false, None));
    }
}
