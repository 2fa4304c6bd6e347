//! Estimators: a series goes in, and a trend, a forecast or a fitted model comes out.

pub mod fit;
mod forecaster;

pub use forecaster::{Exhaustion, Forecast, Forecaster, Trend};
