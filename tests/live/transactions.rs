//! `transactions`.
