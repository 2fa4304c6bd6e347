//! Stage transition rates from past lives.
