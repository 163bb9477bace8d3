//! Memory budgets: stop the one query that is too large, and keep the process.
//!
//! All that is allocated under a [`Budget`] counts against it and its ancestors until it is freed, on whichever thread.
//! Enforcement is cooperative: no request fails for a budget's sake. Once one is exceeded, [`check`] fails, and each
//! [`run`](Budget::run) under it is woken, drops its future and returns the error. **Code that neither yields nor
//! checks cannot be stopped.** The [guide](crate::guide::budgets) has the rules and the figures.
//!
//! ```
//! use avalloc::budget::{self, Budget, Exceeded};
//!
//! #[global_allocator]
//! static ALLOCATOR: avalloc::Avalloc = avalloc::Avalloc;
//!
//! fn scan(count: usize) -> Result<Vec<String>, Exceeded> {
//!     (0..count).map(|row| budget::check().map(|()| format!("row {row}"))).collect()
//! }
//!
//! #[tokio::main]
//! async fn main() {
//!     let tenant = Budget::new("acme", 64 << 20);
//!     let query = tenant.child("query 17", 8 << 20);
//!     assert_eq!(query.run(async { vec![1, 2, 3] }).await.unwrap(), [1, 2, 3]);
//!     if let Err(error) = query.in_scope(|| scan(1_000_000)) {
//!         println!("{error}");
//!     }
//!     assert_eq!(tenant.used_bytes(), 0);
//! }
//! ```
//!
//! With another global allocator, or where avalloc forwards to the system's, a budget counts nothing and stops nothing.

mod exceeded;
mod run;

use std::fmt;
use std::future::IntoFuture;

pub use exceeded::Exceeded;
pub use run::Run;

#[cfg(native)]
use crate::api::budget as system;
#[cfg(not(native))]
use crate::forward::budget as system;
use system::Handle;

/// A limit on the memory that some work holds. This is a cheap handle: clones share one budget, and compare equal.
///
/// Any number may exist. One ends when its last handle is gone and the last of its memory is freed.
#[derive(Clone)]
pub struct Budget(Handle);

impl Budget {
    /// A budget of `limit_bytes`. Its name shows in errors, and as a label in heap profiles.
    pub fn new(name: impl AsRef<str>, limit_bytes: usize) -> Self {
        Self(Handle::new(name.as_ref(), limit_bytes, None))
    }

    /// A budget whose memory counts against this one too.
    ///
    /// When this one goes over its limit, its largest child is stopped in its place, as long as the children hold
    /// enough to bring it back under.
    pub fn child(&self, name: impl AsRef<str>, limit_bytes: usize) -> Self {
        Self(Handle::new(name.as_ref(), limit_bytes, Some(&self.0)))
    }

    /// Opts this budget and its children out of being stopped when the process nears its limit or its container's.
    /// Their own limits still hold, and so does a stop of an ancestor.
    #[must_use]
    pub fn exempt(self) -> Self {
        self.0.exempt();
        self
    }

    /// The budget that the calling thread runs under. A new task or thread has none, unless this is passed to it.
    pub fn current() -> Option<Self> {
        Handle::current().map(Self)
    }

    /// Runs `future` under this budget whenever it is polled, on any thread and any runtime.
    ///
    /// If the budget is exceeded at its first poll, or at any moment from then until it is done, the future is dropped,
    /// and the result is the error. A future that is waiting is woken for that.
    pub fn run<F: IntoFuture>(&self, future: F) -> Run<F::IntoFuture> {
        Run::new(self.0.clone(), future.into_future())
    }

    /// Runs `work` under this budget, in place of the current one. It runs even if the budget is exceeded, and nothing
    /// stops it but its own calls of [`check`]. For a future, use [`run`](Self::run).
    pub fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        under(&mut Some(self.0.clone()), work)
    }

    /// Whether `bytes` more could be allocated now with nothing stopped: not for this budget's limit, nor an
    /// ancestor's, nor the process's. It reserves nothing.
    pub fn would_fit(&self, bytes: usize) -> bool {
        self.0.would_fit(bytes)
    }

    /// The bytes that were allocated under this budget or its children, and are not freed. It takes no lock.
    ///
    /// Large blocks count exactly, and small ones by samples. Near the limit the sum is within 5% or 1 MiB of the truth,
    /// and it is zero once all is freed.
    pub fn used_bytes(&self) -> usize {
        self.0.used()
    }

    /// The most that [`used_bytes`](Self::used_bytes) has been.
    pub fn peak_bytes(&self) -> usize {
        self.0.peak()
    }

    /// The limit that it was made with.
    pub fn limit_bytes(&self) -> usize {
        self.0.limit()
    }

    /// The name that it was made with.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    #[cfg(native)]
    pub(crate) fn from_handle(handle: Handle) -> Self {
        Self(handle)
    }

    #[cfg(native)]
    pub(crate) fn into_handle(self) -> Handle {
        self.0
    }
}

impl PartialEq for Budget {
    fn eq(&self, other: &Self) -> bool {
        self.0.is(&other.0)
    }
}

impl Eq for Budget {}

// A panic leaves no count half changed.
impl std::panic::UnwindSafe for Budget {}
impl std::panic::RefUnwindSafe for Budget {}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Budget");
        fields.field("name", &self.name()).field("limit_bytes", &self.limit_bytes());
        fields.field("used_bytes", &self.used_bytes()).finish()
    }
}

/// Fails while the calling thread's budget, or an ancestor, is exceeded. Under no budget it succeeds.
///
/// It usually takes a few nanoseconds and no lock, so a long loop can call it for each row. Now and then it looks at the
/// process's limits, and near one it may give free memory back.
///
/// # Errors
/// As above. It succeeds again once enough memory is freed.
#[inline]
pub fn check() -> Result<(), Exceeded> {
    system::check()
}

/// Lends the handle in `lent` to the thread for the length of `work`.
#[inline]
fn under<T>(lent: &mut Option<Handle>, work: impl FnOnce() -> T) -> T {
    struct Scope<'a>(&'a mut Option<Handle>, Option<system::Outer>);

    impl Drop for Scope<'_> {
        #[inline]
        fn drop(&mut self) {
            *self.0 = self.1.take().and_then(system::exit);
        }
    }

    let outer = lent.take().map(system::enter);
    let scope = Scope(lent, outer);
    let result = work();
    drop(scope);
    system::deliver();
    result
}
