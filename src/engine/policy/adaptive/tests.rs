//! The adaptive rule on virtual time.
