//! The leak rate from past lives.
