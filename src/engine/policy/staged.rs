//! `staged` at run time.
