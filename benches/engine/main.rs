//! `engine`.

fn main() {}
