//! Lifetime laws from past lives.
