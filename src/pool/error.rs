//! Why a pool could not be made.

use core::fmt;

/// The least buffer, and the least capacity, that holds a block under every policy and feature.
pub(super) const MIN_BYTES: usize = 64;

/// Why a pool could not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CreateError {
    /// The buffer, or the capacity asked for, is too small to use.
    #[non_exhaustive]
    TooSmall {
        /// The bytes that were given.
        bytes: usize,
        /// The least that a pool accepts.
        minimum: usize,
    },
    /// The system has no memory for a pool of that capacity.
    #[non_exhaustive]
    OutOfMemory {
        /// The capacity that was asked for.
        capacity: usize,
    },
}

impl CreateError {
    pub(super) fn unless_usable(bytes: usize) -> Result<(), Self> {
        if bytes < MIN_BYTES { Err(Self::TooSmall { bytes, minimum: MIN_BYTES }) } else { Ok(()) }
    }
}

impl fmt::Display for CreateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooSmall { bytes, minimum } => {
                write!(f, "a pool of {bytes} bytes is too small: it needs at least {minimum}")
            }
            Self::OutOfMemory { capacity } => write!(f, "out of memory for a pool of {capacity} bytes"),
        }
    }
}

impl core::error::Error for CreateError {}
