//! `leak` at run time.
