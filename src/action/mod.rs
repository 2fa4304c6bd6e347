//! What rejuvd does to a target: hooks, signals and the fleet slot.

pub(crate) mod fleet;
pub(crate) mod hook;
pub(crate) mod runner;
pub(crate) mod signal;
