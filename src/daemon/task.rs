//! The runtime, and tasks that belong to somebody.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tokio::task::{JoinHandle, LocalSet};

/// Threads for what may wait: endpoints, etcd, surveys and solves. They exist only while in use.
const MOST_THREADS: usize = 128;
const MOST_CLIENTS: usize = 64;

/// Runs `work` on this thread, with tasks that need not be `Send`.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MOST_THREADS)
        .build()?;
    let tasks = LocalSet::new();
    let result = tasks.block_on(&runtime, work);
    {
        let _within = runtime.enter();
        drop(tasks);
    }
    // A thread may be stuck for good on a process in state D.
    runtime.shutdown_background();
    Ok(result)
}

/// Runs `work` on another thread. Blocking work is only cancelled as the runtime ends, and so is the caller.
pub(super) async fn off_loop<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        Err(_) => std::future::pending().await,
    }
}

/// Dropping it cancels it, so a result can never arrive after its owner is gone.
pub(super) struct Task(JoinHandle<()>);

impl Task {
    pub(super) fn spawn(work: impl Future<Output = ()> + 'static) -> Self {
        Self(tokio::task::spawn_local(work))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// The connections of one server. When there are too many the oldest goes, so that clients that
/// stay silent can neither use up descriptors nor keep another out.
#[derive(Default)]
pub(super) struct Clients(VecDeque<Task>);

impl Clients {
    pub(super) async fn admit<C, F>(&mut self, accepted: io::Result<C>, serve: impl FnOnce(C) -> F)
    where
        F: Future<Output = ()> + 'static,
    {
        let Ok(connection) = accepted else {
            // Out of descriptors: trying again at once would spin.
            return tokio::time::sleep(Duration::from_millis(200)).await;
        };
        self.0.retain(|task| !task.0.is_finished());
        if self.0.len() >= MOST_CLIENTS {
            self.0.pop_front();
        }
        self.0.push_back(Task::spawn(serve(connection)));
        // It gets to read its request before the next one can push it out.
        tokio::task::yield_now().await;
    }
}
