//! How near a limit is, as plain data.

/// A limit on memory, and how much of it is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Headroom {
    /// The heap's own [limit](crate::settings::limit), or a container's.
    pub limit_bytes: usize,
    /// For the heap, its `resident_bytes`. For a container, what all its processes are charged, less the page
    /// cache and slab that the kernel can take back. Both leave out free memory that avalloc could give back at once.
    pub used_bytes: usize,
}

impl Headroom {
    /// What is left below the limit.
    pub fn available_bytes(&self) -> usize {
        self.limit_bytes.saturating_sub(self.used_bytes)
    }

    /// The share of the limit that is used, from 0 to 1.
    pub fn used_fraction(&self) -> f64 {
        if self.used_bytes < self.limit_bytes { self.used_bytes as f64 / self.limit_bytes as f64 } else { 1.0 }
    }
}
