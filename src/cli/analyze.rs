//! `analyze`.

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> super::Outcome {
    Err(super::Failure::could_not("not supported"))
}
