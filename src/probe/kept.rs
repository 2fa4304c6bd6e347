//! Files that stay open between samples, which makes a read several times cheaper.

use std::fs::File;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Left for the store, hooks, sockets and the files that are opened for one read.
const RESERVE: u64 = 512;

static ROOM: AtomicU64 = AtomicU64::new(0);
static LIMIT_AT_START: OnceLock<Option<u64>> = OnceLock::new();

/// Raises the soft limit on descriptors to the hard one, and lets files be kept within it.
pub(crate) fn claim_descriptors() {
    descriptor_limit_at_start();
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If it is refused, the limit that is read next is simply the old one.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    ROOM.store(limit.saturating_sub(RESERVE), Ordering::Relaxed);
}

/// The soft limit that hooks get back: programs that use `select` break above 1024.
pub(crate) fn descriptor_limit_at_start() -> Option<u64> {
    *LIMIT_AT_START.get_or_init(|| getrlimit(Resource::Nofile).current)
}

pub(super) struct Kept(pub(super) File);

impl Kept {
    /// `None` once the room is used up. The caller then opens the file for each read.
    pub(super) fn keep(file: File) -> Option<Self> {
        let taken = ROOM.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |room| room.checked_sub(1));
        taken.is_ok().then(|| Self(file))
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        ROOM.fetch_add(1, Ordering::Relaxed);
    }
}
