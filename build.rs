//! Links the release binary with `src/layout.ld`, which keeps unused code out of the daemon's memory.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=src/layout.ld");
    // mold and gold read no such script, and whoever wants one of them says so in a flag or as the linker.
    let flags = var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    let has_own_linker = flags.contains("link") || var("RUSTC_LINKER").is_ok();
    if var("PROFILE").is_ok_and(|profile| profile == "release") && !has_own_linker {
        println!("cargo::rustc-link-arg-bins=-T{}/src/layout.ld", env!("CARGO_MANIFEST_DIR"));
    }
}
