//! Restart slots that replicas share, on etcd.

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FleetSpec;
