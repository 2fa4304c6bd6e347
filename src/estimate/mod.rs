//! Estimators: a series goes in, and a trend, a forecast or a fitted model comes out.

mod analysis;
pub mod fit;
mod forecaster;

pub use analysis::{Analysis, analyze};
pub use forecaster::{Exhaustion, Forecast, Forecaster, Trend};
