//! `control_limit`.
