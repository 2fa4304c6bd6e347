//! `stages`.

use super::Kind;

pub(super) const KIND: Kind =
    Kind { name: "stages", keys: &[], parse: |table| Err(table.error("kind", "not supported")), fit: None };
