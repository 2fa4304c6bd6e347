//! `leak`.
