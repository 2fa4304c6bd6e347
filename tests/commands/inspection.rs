//! `inspection`.
