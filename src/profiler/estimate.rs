//! How much each sample stands for.

use std::ops::{AddAssign, SubAssign};

/// An estimate of some allocations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Amount {
    pub(crate) objects: f64,
    pub(crate) bytes: f64,
    /// An unbiased estimate of the variance of `bytes`.
    variance: f64,
}

impl Amount {
    /// What one sampled block stands for: dividing by its chance of holding a point makes the sum unbiased.
    pub(crate) fn of_sample(size: usize, interval: usize) -> Self {
        let chance = -(-(size.max(1) as f64) / interval as f64).exp_m1();
        let objects = chance.recip();
        let bytes = objects * size as f64;
        Self { objects, bytes, variance: bytes * bytes * (1.0 - chance) }
    }

    /// The standard error of `bytes`. It allows for one more sample, since having none proves nothing.
    pub(crate) fn error(self, interval: usize) -> f64 {
        (self.variance.max(0.0) + interval as f64 * interval as f64).sqrt()
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.objects += other.objects;
        self.bytes += other.bytes;
        self.variance += other.variance;
    }
}

impl SubAssign for Amount {
    fn sub_assign(&mut self, other: Self) {
        self.objects -= other.objects;
        self.bytes -= other.bytes;
        self.variance -= other.variance;
    }
}

/// The estimates for one call stack under one label.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) allocated: Amount,
    pub(crate) in_use: Amount,
    /// What was in use when the whole heap was at its peak.
    pub(crate) at_peak: Amount,
}
