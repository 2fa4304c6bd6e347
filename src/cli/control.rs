//! Operator control.

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Reload,
}

pub(super) fn run(_command: Command, _state_dir: &super::StateDir) -> super::Outcome {
    Err(super::Failure::could_not("not supported"))
}
