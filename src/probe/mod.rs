//! Finds targets, and reads /proc, cgroups and endpoints.

pub(crate) mod exposition;
