//! Real daemons against real etcd. `tests/system/fleet` installs that and runs these.

mod etcd;
mod outages;
mod replica;
mod security;
mod slots;
#[path = "../support/mod.rs"]
mod support;
