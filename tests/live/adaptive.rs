//! `adaptive`.
