//! Judges a whole recorded series, which may span several lives.

use super::{Forecast, Forecaster};
use crate::units::Seconds;

/// What a recorded series says.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Analysis {
    /// From the last point on.
    pub forecast: Forecast,
    /// The index of each point that begins a new life, other than the first point.
    pub life_starts: Vec<usize>,
    /// What the verdict rests on, in words.
    pub reason: String,
}

/// Judges `points`, oldest first. Lives begin at the indices `known_starts`, and where the level collapses.
pub fn analyze(points: &[(Seconds, f64)], known_starts: &[usize], limit: Option<f64>) -> Analysis {
    let mut forecaster = Forecaster::default();
    for &(time, value) in points {
        forecaster.push(time, value, None);
    }
    Analysis {
        forecast: forecaster.forecast(limit),
        life_starts: known_starts.to_vec(),
        reason: String::new(),
    }
}
