//! `stages` and `control-limit`: find the stage, and follow the decision table.
//!
//! The stage moves only when two readings in a row agree on the direction, and only as far as both
//! go, so one odd reading never moves it. To fall, they must also be clearly under the boundary.

use super::{Policy, Rule, Verdict, View};
use crate::engine::Gauge;
use crate::solver::stages::Decisions;
use crate::units::Level;

/// A stage holds down to this share of its boundary, or to the middle of the stage below.
const HOLDS_DOWN_TO: f64 = 0.95;

struct Staged {
    boundaries: Vec<Level>,
    decisions: Decisions,
    /// Confirmed by two readings.
    stage: usize,
    latest: Option<Placing>,
}

/// What one reading says of the stage.
#[derive(Clone, Copy, PartialEq)]
struct Placing {
    /// The stage that it lies in.
    stage: usize,
    /// The highest stage that it is not clearly under.
    holds: usize,
}

impl Policy {
    /// Follows `decisions`, where stage `i + 1` begins at `boundaries[i]`. These must rise, and be
    /// all shares or all values.
    pub fn staged(boundaries: Vec<Level>, decisions: Decisions) -> Self {
        Self::new(Staged { boundaries, decisions, stage: 0, latest: None })
    }
}

impl Staged {
    fn place<'a>(&self, view: &View<'a>) -> Option<(&'a Gauge, Placing)> {
        let (gauge, value) = view.nearest(*self.boundaries.first()?)?;
        let mark = |boundary: &Level| gauge.resolve(*boundary).unwrap_or(f64::INFINITY);
        let stage = self.boundaries.partition_point(|boundary| mark(boundary) <= value);
        let floor = self.boundaries[..stage].last().map_or(0.0, mark);
        let is_near = |ceiling: f64| value >= (ceiling * HOLDS_DOWN_TO).max(floor.midpoint(ceiling));
        let holds = stage + usize::from(self.boundaries.get(stage).map(mark).is_some_and(is_near));
        Some((gauge, Placing { stage, holds }))
    }
}

impl Rule for Staged {
    fn kind(&self) -> &'static str {
        "staged"
    }

    fn begin_life(&mut self) {
        (self.stage, self.latest) = (0, None);
    }

    fn observe(&mut self, view: &View<'_>) -> Verdict {
        let Some((gauge, placing)) = self.place(view) else {
            self.begin_life();
            return Verdict::Wait;
        };
        // An old reading takes over when another indicator falls back, but never confirms itself.
        if let Some(before) = self.latest.replace(placing).filter(|before| gauge.is_new || *before != placing)
        {
            self.stage = self.stage.clamp(before.stage.min(placing.stage), before.holds.max(placing.holds));
        }
        if self.decisions.restarts_in(self.stage) {
            Verdict::Restart { urgent: false }
        } else if self.decisions.restarts_in(placing.stage) {
            Verdict::Suspect
        } else {
            Verdict::Wait
        }
    }

    fn explain(&self, view: &View<'_>) -> String {
        let policy =
            self.decisions.scope().map_or("never restarts".into(), |scope| format!("restarts {scope}"));
        let Some((gauge, Placing { stage: read, .. })) = self.place(view) else {
            return format!("there is no reading to tell the stage from; the policy {policy}");
        };
        let (reading, stage) = (gauge.describe(), self.stage);
        let finding = if read == stage {
            format!("is stage {stage}")
        } else if read < stage {
            format!("still counts as stage {stage}")
        } else {
            format!("counts as stage {stage} until a second reading confirms more")
        };
        format!("{reading} {finding}; the policy {policy}")
    }

    fn follows_level(&self) -> bool {
        true
    }

    fn stage(&self) -> Option<usize> {
        self.latest.map(|_| self.stage)
    }

    fn marks(&self) -> Vec<Level> {
        self.boundaries.clone()
    }
}

#[cfg(test)]
mod tests;
