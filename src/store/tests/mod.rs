use std::path::Path;

use jiff::Timestamp;
use tempfile::tempdir;

use super::*;
use crate::engine::{Ending, Outage};
use crate::units::{Level, Seconds, Unit};

fn time(seconds: f64) -> Timestamp {
    crate::testing::at(seconds).wall
}

fn description() -> Description {
    Description {
        target: "unit api.service".into(),
        target_toml: "unit = \"api.service\"".into(),
        kind: "stages".into(),
        headline: "restart from stage 2".into(),
        indicators: vec![("memory".into(), Unit::Bytes)],
        marks: vec![Level::Share(0.5), Level::Amount(Unit::Bytes.of(1536.0))],
        zone: Some("Europe/Rome".into()),
    }
}

fn state(text: &str) -> SavedState {
    SavedState { engine: text.into(), watch: "watch".into() }
}

fn sample(started: f64, age: f64, value: f64) -> Record {
    Record::Sample {
        at: time(started + age),
        age: Seconds(age),
        indicator: "memory".into(),
        value,
        limit: Some(2e9),
    }
}

fn began(at: f64, reason: &str) -> Record {
    Record::ActionBegan {
        at: time(at),
        trigger: Trigger::Policy,
        reason: reason.into(),
        progress: "intent".into(),
    }
}

fn ended(at: f64, output: &str) -> Record {
    Record::ActionEnded {
        at: time(at),
        result: ActionResult::Done,
        detail: String::new(),
        output: output.into(),
    }
}

/// A leak that is sampled `samples` times and ended by a restart.
fn life(started: f64, length: f64, samples: u32) -> Vec<Record> {
    let end = started + length;
    let shares = (0..samples).map(|index| f64::from(index) / f64::from(samples));
    let mut records = vec![Record::LifeBegan { started: time(started), pid: Some(42) }];
    records.extend(shares.map(|share| sample(started, share * length, (1e8 + share * 1e9).round())));
    records.extend([
        began(end, "memory 1.1 GiB of 2 GiB is stage 2; the policy restarts from stage 2"),
        Record::LifeEnded { at: time(end), length: Seconds(length), ending: Ending::Restart },
        ended(end, "drained\n"),
        Record::Outage { at: time(end), outage: Outage::Restart(Seconds(2.0)) },
    ]);
    records
}

/// Records, and says whether that became durable.
fn commit(store: &Store, target: &str, records: impl IntoIterator<Item = Record>) -> bool {
    let name = target.into();
    records.into_iter().for_each(|record| store.record(&name, record));
    store.durable().blocking_recv().unwrap()
}

fn past(dir: &Path, target: &str) -> Past {
    History::open(dir).unwrap().past(target).unwrap()
}

#[test]
fn what_is_recorded_is_read_back_with_the_daemon_up_and_down() {
    let dir = tempdir().unwrap();
    let dir = &dir.path().join("a b?c#d%20/state");
    let store = Store::open(dir).unwrap();
    assert!(commit(&store, "api", [Record::Described(description().into())]));
    assert!(commit(&store, "api", life(0.0, 100.0, 4)));
    let second = [
        Record::LifeBegan { started: time(102.0), pid: None },
        sample(102.0, 7.5, 3.0),
        Record::WouldRestart { at: time(110.0), reason: "'); DROP TABLE lives; --".into() },
    ];
    assert!(commit(&store, "api", second));
    let live = past(dir, "api");
    drop(store);
    assert_eq!(live, past(dir, "api"));

    assert_eq!(live.description, Some(description()));
    let lives: Vec<_> =
        live.lives.iter().map(|life| (life.started, life.length.0, life.ending, life.pid)).collect();
    assert_eq!(lives, [(time(0.0), 100.0, Some(Ending::Restart), Some(42)), (time(102.0), 7.5, None, None)]);
    assert_eq!(
        (live.actions[0].result, live.actions[0].output.as_str()),
        (Some(ActionResult::Done), "drained\n")
    );
    assert_eq!(live.would_restart[0].reason, "'); DROP TABLE lives; --");
    let evidence = History::open(dir).unwrap().evidence("api", None).unwrap();
    assert_eq!(evidence.lives[0].samples[1], (Seconds(25.0), 3.5e8));
    assert_eq!((evidence.limit, evidence.restart_times), (Some(2e9), vec![Seconds(2.0)]));
}

#[test]
fn a_new_daemon_finds_the_last_state_and_the_unfinished_action() {
    let dir = tempdir().unwrap();
    let (store, name) = (Store::open(dir.path()).unwrap(), "api".into());
    assert_eq!(store.saved("api"), None);
    for round in 0..200 {
        let state = state(&round.to_string());
        store.record(&name, Record::State(state.clone().into()));
        if round % 3 == 0 {
            drop(store.durable());
        }
        assert_eq!(store.saved("api"), Some(state));
    }
    assert!(commit(&store, "web", [began(0.0, "done"), ended(1.0, "")]));
    store.record(&name, began(0.0, "cut short"));
    store.record(&name, Record::ActionProgressed { progress: "drained".into() });
    drop(store);

    let store = Store::open(dir.path()).unwrap();
    assert_eq!(store.saved("api"), Some(state("199")));
    assert_eq!(store.unfinished_actions(), [("api".into(), "drained".into())]);
}
