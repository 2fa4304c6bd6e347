//! `periodic`.

use super::Kind;

pub(super) const KIND: Kind =
    Kind { name: "periodic", keys: &[], parse: |table| Err(table.error("kind", "not supported")), fit: None };
