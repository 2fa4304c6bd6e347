//! `fit`.

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_args: Args, _state_dir: &super::StateDir) -> super::Outcome {
    Err(super::Failure::could_not("not supported"))
}
