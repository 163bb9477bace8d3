//! Ratios of times, with their uncertainty. The arithmetic is on logarithms, so that twice and half cancel.

use std::fmt;

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<_> = values.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// An estimate of a ratio. It prints with its 95% confidence interval, if it rests on more than one round.
#[derive(Clone, Copy)]
pub struct Ratio {
    log: f64,
    /// The variance of `log`, and the degrees of freedom that it was estimated with.
    variance: f64,
    freedom: f64,
}

impl Ratio {
    /// Of two contenders' figures, round by round. Whatever slowed both in a round cancels.
    pub fn of_pairs(over: &[f64], under: &[f64]) -> Self {
        let logs: Vec<_> = over.iter().zip(under).map(|(over, under)| (over / under).ln()).collect();
        let count = logs.len() as f64;
        let log = logs.iter().sum::<f64>() / count;
        let squares: f64 = logs.iter().map(|each| (each - log).powi(2)).sum();
        Self { log, variance: squares / (count - 1.0) / count, freedom: count - 1.0 }
    }

    /// The geometric mean of independent ratios. Its degrees of freedom are Welch and Satterthwaite's.
    pub fn mean(ratios: &[Self]) -> Self {
        let sum = |term: fn(&Self) -> f64| ratios.iter().map(term).sum::<f64>();
        let (count, variances) = (ratios.len() as f64, sum(|ratio| ratio.variance));
        let freedom = variances.powi(2) / sum(|ratio| ratio.variance.powi(2) / ratio.freedom);
        Self { log: sum(|ratio| ratio.log) / count, variance: variances / count.powi(2), freedom }
    }

    pub fn value(self) -> f64 {
        self.log.exp()
    }

    /// The factor by which the interval reaches above and below the value. None if nothing varied.
    fn spread(self) -> Option<f64> {
        (self.variance > 0.0).then(|| (student(self.freedom) * self.variance.sqrt()).exp())
    }

    /// Whether there is an interval, and all of it lies above `limit`.
    pub fn exceeds(self, limit: f64) -> bool {
        self.spread().is_some_and(|spread| self.value() / spread > limit)
    }
}

/// The 97.5th percentile of Student's t. It errs upwards below five degrees of freedom, and by under 1% from there.
fn student(freedom: f64) -> f64 {
    const FIRST: [f64; 4] = [12.706, 4.303, 3.182, 2.776];
    let index = (freedom + 1e-9).max(1.0) as usize - 1;
    FIRST.get(index).copied().unwrap_or(1.96 + 2.372 / freedom + 3.3 / freedom.powi(2))
}

impl fmt::Display for Ratio {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let decimals = formatter.precision().unwrap_or(2);
        write!(formatter, "{:.decimals$}", self.value())?;
        let Some(spread) = self.spread() else { return Ok(()) };
        if spread > 2.0 {
            return write!(formatter, " ±>100%");
        }
        write!(formatter, " ±{:.*}%", decimals.saturating_sub(2), (spread - 1.0) * 100.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twice_and_half_cancel_in_the_mean() {
        assert!((geometric_mean([2.0, 0.5, 8.0]) - 2.0).abs() < 1e-12);
    }

    #[test]
    fn a_slow_round_that_both_met_leaves_no_doubt() {
        assert_eq!(Ratio::of_pairs(&[1.0, 4.0, 2.0], &[2.0, 8.0, 4.0]).to_string(), "0.50");
    }

    #[test]
    fn three_rounds_give_students_interval_and_one_gives_none() {
        // The logarithms have a deviation of 0.02, and exp(4.303 × 0.02 / √3) is 1.051.
        let ratio = Ratio::of_pairs(&[0.08, 0.1, 0.12].map(f64::exp), &[1.0; 3]);
        assert_eq!(format!("{ratio:.3}"), "1.105 ±5.1%");
        assert!(ratio.exceeds(1.05) && !ratio.exceeds(1.06));
        assert_eq!(Ratio::mean(&[Ratio::of_pairs(&[3.0], &[2.0])]).to_string(), "1.50");
    }

    #[test]
    fn intervals_cover_the_truth_nineteen_times_in_twenty() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let mut noisy = || [(); 3].map(|()| (0.05 * ((0..12).map(|_| rng.f64()).sum::<f64>() - 6.0)).exp());
        for kinds in [1, 11] {
            let mut mean = || Ratio::mean(&(0..kinds).map(|_| Ratio::of_pairs(&noisy(), &noisy())).collect::<Vec<_>>());
            let too_high = (0..4000).filter(|_| mean().exceeds(1.0)).count();
            assert!((60..140).contains(&too_high), "{too_high} of 4000 lie above, with {kinds} kinds");
        }
    }
}
