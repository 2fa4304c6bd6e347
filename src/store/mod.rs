//! The history, in SQLite.

mod record;

pub(crate) use record::*;
