//! How a command fails.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::config::ConfigError;
use crate::text::one_line;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub(super) enum Failure {
    /// Exit status 1.
    CouldNot(String),
    /// Bad usage, policy or trace: exit status 2.
    BadInput(String),
    /// Whoever read the output has gone, as `head` does.
    OutputClosed,
}

impl Failure {
    pub(super) fn could_not(why: impl Display) -> Self {
        Self::CouldNot(why.to_string())
    }

    pub(super) fn bad_input(why: impl Display) -> Self {
        Self::BadInput(why.to_string())
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::bad_input(error)
    }
}

pub(super) fn exit_code(outcome: Outcome) -> ExitCode {
    let (why, code) = match outcome {
        Ok(()) | Err(Failure::OutputClosed) => return ExitCode::SUCCESS,
        Err(Failure::CouldNot(why)) => (why, 1),
        Err(Failure::BadInput(why)) => (why, 2),
    };
    let _ = writeln!(io::stderr(), "rejuvd: {}", one_line(&why));
    ExitCode::from(code)
}
