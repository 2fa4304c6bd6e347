//! Files that stay open between samples, which makes a read several times cheaper.

use std::fs::File;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Left for the store, hooks, sockets and the files that are opened for one read.
const RESERVE: u64 = 512;

static ROOM: AtomicU64 = AtomicU64::new(0);
static WHOLE_ROOM: AtomicU64 = AtomicU64::new(0);
static LIMIT_AT_START: OnceLock<Option<u64>> = OnceLock::new();

/// Raises the soft limit on descriptors to the hard one, and lets files be kept within it.
pub(crate) fn claim_descriptors() {
    descriptor_limit_at_start();
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If it is refused, the limit that is read next is simply the old one.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    for room in [&ROOM, &WHOLE_ROOM] {
        room.store(limit.saturating_sub(RESERVE), Ordering::Relaxed);
    }
}

/// The soft limit that hooks get back: programs that use `select` break above 1024.
pub(crate) fn descriptor_limit_at_start() -> Option<u64> {
    *LIMIT_AT_START.get_or_init(|| getrlimit(Resource::Nofile).current)
}

pub(crate) struct Kept(pub(super) File);

impl Kept {
    /// Like [`keep`](Self::keep), for a file that is only good to have: it leaves half of the room.
    pub(super) fn keep_if_spare(file: File) -> Option<Self> {
        let is_spare = ROOM.load(Ordering::Relaxed) > WHOLE_ROOM.load(Ordering::Relaxed) / 2;
        is_spare.then_some(file).and_then(Self::keep)
    }

    /// `None` once the room is used up. The caller then opens the file for each read.
    pub(super) fn keep(file: File) -> Option<Self> {
        let taken = ROOM.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |room| room.checked_sub(1));
        taken.is_ok().then(|| Self(file))
    }
}

impl AsRawFd for Kept {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        ROOM.fetch_add(1, Ordering::Relaxed);
    }
}
