//! A restart, from the wish to the record of how it went.
//!
//! [`queue`] waits for its turn and makes sure that it is still right. [`steps`] carries it out,
//! storing its [`intent`] before each step, so that [`recovery`] can finish it after a crash.

mod comeback;
mod intent;
mod progress;
mod queue;
pub(super) mod recovery;
mod steps;

use crate::probe::find::Identity;
use queue::Queued;

/// Where a target is in this.
pub(super) enum Activity {
    Idle,
    /// Dropping it gives up the place in the queue.
    Queued(Box<Queued>),
    Acting {
        step: &'static str,
        /// The run that has been told to end, and has yet to.
        renewing: Option<Box<Identity>>,
    },
}

impl Activity {
    pub(super) fn is_acting(&self) -> bool {
        matches!(self, Self::Acting { .. })
    }

    /// Whether the end of this run would be our doing.
    pub(super) fn is_renewing(&self, run: Option<&Identity>) -> bool {
        matches!(self, Self::Acting { renewing: Some(renewing), .. } if Some(renewing.as_ref()) == run)
    }

    /// Gives up an action that has not begun.
    pub(super) fn withdraw(&mut self) {
        if let Self::Queued(_) = self {
            *self = Self::Idle;
        }
    }
}
