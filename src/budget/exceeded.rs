//! Why some work was stopped.

use std::fmt;

use super::Budget;
use crate::Headroom;

/// A budget was exceeded. Making or cloning one takes no memory.
///
/// Its text names the budget, its limit and its use, and says if a child was stopped in that one's place, or if it was
/// stopped for the process's sake.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exceeded {
    budget: Budget,
    used_bytes: usize,
    cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(not(native), allow(dead_code, reason = "nothing is exceeded here"))]
enum Cause {
    OwnLimit,
    LargestPart { stopped: Budget, used_bytes: usize },
    Process(Headroom),
}

#[cfg(native)]
impl Exceeded {
    pub(crate) fn by_itself(budget: Budget, used_bytes: usize) -> Self {
        Self { budget, used_bytes, cause: Cause::OwnLimit }
    }

    pub(crate) fn by_part(budget: Budget, used_bytes: usize, stopped: Budget, held_bytes: usize) -> Self {
        Self { budget, used_bytes, cause: Cause::LargestPart { stopped, used_bytes: held_bytes } }
    }

    pub(crate) fn for_process(budget: Budget, used_bytes: usize, process: Headroom) -> Self {
        Self { budget, used_bytes, cause: Cause::Process(process) }
    }
}

impl Exceeded {
    /// The name of the budget that was exceeded: the work's own, or an ancestor.
    pub fn name(&self) -> &str {
        self.budget.name()
    }

    /// That budget's limit.
    pub fn limit_bytes(&self) -> usize {
        self.budget.limit_bytes()
    }

    /// That budget's use at the time.
    pub fn used_bytes(&self) -> usize {
        self.used_bytes
    }

    /// The process's limit and use, if the budget was stopped as the largest when that limit came near. It may then have
    /// been within its own, so the same work may succeed later.
    pub fn headroom(&self) -> Option<Headroom> {
        match self.cause {
            Cause::Process(headroom) => Some(headroom),
            Cause::OwnLimit | Cause::LargestPart { .. } => None,
        }
    }
}

impl fmt::Display for Exceeded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, used, limit) = (self.name(), self.used_bytes, self.limit_bytes());
        write!(f, "memory budget {name:?} exceeded: {used} bytes used, with a limit of {limit}")?;
        match &self.cause {
            Cause::OwnLimit => Ok(()),
            Cause::LargestPart { stopped, used_bytes } => {
                write!(f, "; stopped its largest part, {:?}, at {used_bytes} bytes", stopped.name())
            }
            Cause::Process(Headroom { used_bytes, limit_bytes }) => {
                write!(
                    f,
                    "; it was the largest as the process neared its own limit, at {used_bytes} of {limit_bytes} bytes"
                )
            }
        }
    }
}

impl std::error::Error for Exceeded {}
