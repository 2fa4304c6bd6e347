//! Fleet slots against real etcd.
