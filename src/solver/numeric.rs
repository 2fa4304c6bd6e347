//! `numeric`.
