//! `lost_requests`.

fn main() {}
