//! `adaptive` at run time.
