//! Reads other tools' files.
