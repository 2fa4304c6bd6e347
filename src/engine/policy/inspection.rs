//! `inspection` at run time.
