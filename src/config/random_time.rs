//! The forms of a time that is random.

use super::{ConfigError, Field};
use crate::solver::RandomTime;

pub(crate) fn random_time(field: &Field<'_>) -> Result<RandomTime, ConfigError> {
    field.duration().map(RandomTime::exponential)
}
