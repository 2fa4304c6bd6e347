//! `transactions` at run time.
