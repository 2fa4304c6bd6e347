//! `analyze`.

fn main() {}
