//! Pieces of policies that many tests share.

/// Restart from 40 MiB on, at once. A fixture gets there by one jump.
pub const THRESHOLD: &str = r#"
[indicator]
limit = "256MiB"
every = "50ms"
[policy]
kind = "threshold"
above = "40MiB"
"#;

pub const NO_GUARDS: &str = "[guard]\nmin_age = \"0s\"\nmax_restarts = \"1000/m\"\n";

/// [`THRESHOLD`] with no guards, and the keys of `[action]`.
pub fn restarting_by(action: &str) -> String {
    format!("{THRESHOLD}{NO_GUARDS}[action]\n{action}\n")
}

pub fn by_signal() -> String {
    restarting_by("signal = \"TERM\"")
}

/// A key of `[action]` that runs `script` in the scene's folder.
pub fn hook(step: &str, script: &str) -> String {
    format!("{step} = [\"sh\", \"-c\", '''cd {{dir}}; {script} ''']\n")
}

/// A hook that adds its step to the file `steps`, and then runs `script`.
pub fn noted(step: &str, script: &str) -> String {
    hook(step, &format!("echo {step} >> steps; {script}"))
}

/// Shell that waits for a file to appear, or for the scene's folder to go.
pub fn until_file(name: &str) -> String {
    format!("while [ ! -e {name} ] && [ -d {{dir}} ]; do sleep 0.02; done")
}

pub const KILL: &str = "kill $REJUVD_PID";
