//! Follows a `unit` target through what systemd says of it.

use std::rc::Rc;

use super::clock::monotonic;
use super::target::{Exit, Target};
use crate::probe::Roots;
use crate::probe::cgroup::Cgroup;
use crate::probe::find::{Found, Identity, NotFound, Scope};
use crate::probe::process::ProcessId;
use crate::spec::UnitSpec;
use crate::systemd::{RunningUnit, Systemd, UnitEvent, UnitWatch};

pub(crate) fn found(roots: &Roots, unit: RunningUnit) -> Found {
    Found {
        identity: Identity::Invocation(unit.invocation),
        scope: Scope::Cgroup(Cgroup::at(roots, &unit.cgroup)),
        main: unit.main_pid.and_then(|pid| ProcessId::of(roots, pid)),
        age: unit.age,
    }
}

fn presence(roots: &Roots, event: UnitEvent) -> Result<Found, NotFound> {
    match event {
        UnitEvent::Running(unit) => Ok(found(roots, unit)),
        UnitEvent::Ended(_) => Err(NotFound::Absent("the unit has ended".into())),
        UnitEvent::NotRunning(why) => Err(NotFound::Stopped(why)),
        UnitEvent::Unreachable(why) => Err(NotFound::Refused(why)),
    }
}

pub(super) async fn locate(systemd: &Systemd, roots: &Roots, spec: &UnitSpec) -> Result<Found, NotFound> {
    let event = systemd.inspect(spec).await.map_err(|error| NotFound::Refused(error.to_string()))?;
    presence(roots, event)
}

impl Target {
    pub(super) fn follow_unit(self: &Rc<Self>, spec: &UnitSpec) -> UnitWatch {
        let target = Rc::downgrade(self);
        self.daemon.locator.systemd.watch(spec, move |event| {
            if let Some(target) = target.upgrade() {
                target.hear(event);
            }
        })
    }

    fn hear(self: &Rc<Self>, event: UnitEvent) {
        let watch = &mut *self.watch.borrow_mut();
        match event {
            UnitEvent::Ended(ending) => self.end_life(watch, ending, Exit::SeenAt(monotonic())),
            // Its cgroup can still be read, and an action asks again before it begins.
            UnitEvent::Unreachable(_) if watch.life.is_some() => {}
            event => self.take_presence(watch, presence(&self.daemon.probe.roots, event)),
        }
        self.poll_within(watch, crate::units::Seconds::ZERO);
    }
}
