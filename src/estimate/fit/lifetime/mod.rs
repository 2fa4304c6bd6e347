//! How long lives last, from past lives of which some were cut short.

mod onset;
mod weibull;

pub(crate) use onset::Inspected;
pub(crate) use weibull::Weibull;

#[cfg(test)]
mod tests;
