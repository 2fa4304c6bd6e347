//! `control-limit`.

use super::Kind;

pub(super) const KIND: Kind = Kind {
    name: "control-limit",
    keys: &[],
    parse: |table| Err(table.error("kind", "not supported")),
    fit: None,
};
