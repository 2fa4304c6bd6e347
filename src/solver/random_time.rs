//! Times that are random.

use crate::units::Seconds;

/// A time that is random.
#[derive(Debug, Clone, PartialEq)]
pub struct RandomTime(Seconds);

impl RandomTime {
    /// The exponential law with this mean.
    pub fn exponential(mean: Seconds) -> Self {
        Self(mean)
    }

    /// Its mean.
    pub fn mean(&self) -> Seconds {
        self.0
    }

    pub(crate) fn draw(&self, rng: &mut fastrand::Rng) -> Seconds {
        self.0 * -(1.0 - rng.f64()).ln()
    }
}
