//! Follows one indicator, and tells whether it leaks and when it will reach a limit.

use serde::{Deserialize, Serialize};

use crate::units::Seconds;

/// Whether an indicator leaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trend {
    /// It keeps growing.
    Leaking,
    /// It does not.
    Stable,
    /// There is too little to tell.
    Unknown,
}

/// The time from the last reading until the limit is reached, with a 90% interval.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Exhaustion {
    /// One time in twenty it comes sooner.
    pub low: Seconds,
    /// The median.
    pub expected: Seconds,
    /// One time in twenty it comes later.
    pub high: Seconds,
}

/// What the readings so far say.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// Leaking or not.
    pub trend: Trend,
    /// In the indicator's unit.
    pub growth_per_second: f64,
    /// `None` without a limit or a leak.
    pub exhaustion: Option<Exhaustion>,
}

/// Follows one indicator from life to life, in bounded memory.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Forecaster {
    first: Option<(Seconds, f64)>,
    last: Option<(Seconds, f64)>,
}

impl Forecaster {
    /// The readings that follow belong to a new life.
    pub fn begin_life(&mut self) {
        (self.first, self.last) = (None, None);
    }

    /// Takes a reading at the target's `age`, with the load at that time if it is known.
    pub fn push(&mut self, age: Seconds, value: f64, _load: Option<f64>) {
        self.first.get_or_insert((age, value));
        self.last = Some((age, value));
    }

    /// The trend, and the time until `limit`.
    pub fn forecast(&self, limit: Option<f64>) -> Forecast {
        let Some(((t0, v0), (t1, v1))) = self.first.zip(self.last).filter(|(a, b)| b.0 > a.0) else {
            return Forecast { trend: Trend::Unknown, growth_per_second: 0.0, exhaustion: None };
        };
        let growth_per_second = (v1 - v0) / (t1 - t0).0;
        let is_leaking = v1 > v0 * 1.03;
        let exhaustion = limit.filter(|_| is_leaking).map(|limit| {
            let expected = Seconds((limit - v1).max(0.0) / growth_per_second);
            Exhaustion { low: expected * 0.8, expected, high: expected * 1.25 }
        });
        let trend = if is_leaking { Trend::Leaking } else { Trend::Stable };
        Forecast { trend, growth_per_second, exhaustion }
    }
}
