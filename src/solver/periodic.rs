//! `periodic`.
