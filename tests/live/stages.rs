//! `stages`.
