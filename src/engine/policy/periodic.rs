//! `periodic` at run time.
