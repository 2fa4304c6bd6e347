//! `leak`.

use super::Kind;

pub(super) const KIND: Kind =
    Kind { name: "leak", keys: &[], parse: |table| Err(table.error("kind", "not supported")), fit: None };
