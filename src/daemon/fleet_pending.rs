//! Stands in for the fleet's client.
#![allow(clippy::all)]
use crate::action::fleet::FleetSpec;
use crate::units::Seconds;
pub(crate) enum Fleet {}
pub(crate) enum Slot {}
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct GroupView {}
impl std::fmt::Display for GroupView {
    fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Ok(())
    }
}
impl FleetSpec {
    pub(crate) fn check_files(&self) -> Result<(), String> {
        Err("not supported".into())
    }
}
impl Fleet {
    pub(crate) fn new(_: &FleetSpec, _: &str, _: &std::path::Path) -> Self {
        unreachable!()
    }
    pub(crate) async fn acquire(&self, _: tokio::sync::watch::Receiver<bool>) -> Slot {
        match *self {}
    }
    pub(crate) fn queue_delay(&self) -> Seconds {
        match *self {}
    }
    pub(crate) async fn recovered(&self) {
        match *self {}
    }
    pub(crate) async fn clear_roll(&self) -> Result<bool, String> {
        match *self {}
    }
    pub(crate) fn view(&self) -> Option<GroupView> {
        match *self {}
    }
    pub(crate) fn waiting_for(&self) -> Option<String> {
        match *self {}
    }
    pub(crate) fn save(&self) -> serde_json::Value {
        match *self {}
    }
    pub(crate) fn restore(&self, _: serde_json::Value) {
        match *self {}
    }
}
impl Slot {
    pub(crate) fn is_valid(&self) -> bool {
        match *self {}
    }
    pub(crate) async fn release(self) {
        match self {}
    }
    pub(crate) async fn stop_roll(self, _: &str) {
        match self {}
    }
}
