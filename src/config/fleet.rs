//! `[fleet]`.

use super::{ConfigError, Table};
use crate::action::fleet::FleetSpec;

pub(super) fn parse(table: &Table<'_>) -> Result<FleetSpec, ConfigError> {
    Err(table.error("", "not supported"))
}
