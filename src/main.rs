//! The `rejuvd` command.

fn main() -> std::process::ExitCode {
    rejuvd::main()
}
