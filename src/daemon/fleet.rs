//! Ties a target's actions to its group's slots. With no `[fleet]`, all of this does nothing.

use std::rc::Rc;

use tokio::sync::watch;

use super::target::{Target, Watch};
use crate::daemon::fleet_pending::Slot;

impl Target {
    pub(super) async fn fleet_slot(&self, urgent: watch::Receiver<bool>) -> Option<Slot> {
        Some(self.fleet.as_ref()?.acquire(urgent).await)
    }

    /// Now and then, while the target runs and no action does.
    pub(super) fn tend_fleet(&self, watch: &mut Watch) {
        if let Some(fleet) = &self.fleet {
            watch.engine.set_queue_delay(fleet.queue_delay());
        }
    }

    /// A life has begun with no action of ours.
    pub(super) fn tell_fleet_of_recovery(&self) {
        if let Some(fleet) = self.fleet.as_ref().map(Rc::clone) {
            tokio::task::spawn_local(async move { fleet.recovered().await });
        }
    }

    /// Whether there was a stopped roll to clear.
    pub(super) async fn clear_fleet_roll(&self) -> Result<bool, String> {
        match &self.fleet {
            Some(fleet) => fleet.clear_roll().await,
            None => Ok(false),
        }
    }
}

/// `unserving` says why the replica may not be serving, which stops the roll.
pub(super) async fn give_back(slot: Option<Slot>, unserving: Option<&str>) {
    match (slot, unserving) {
        (Some(slot), Some(why)) => slot.stop_roll(why).await,
        (Some(slot), None) => slot.release().await,
        (None, _) => {}
    }
}
