//! The keys of `inspection`, from the readings of past lives.

use crate::estimate::fit::lifetime::Inspected;
use crate::estimate::fit::{Evidence, ThinEvidence};
use crate::kind::periodic::fit::{describe, law_key};
use crate::kind::stages::fit::{key, outages};
use crate::kind::{FitOptions, Fitted};
use crate::units::{Level, Seconds, significant};

const INSPECTIONS: i64 = 4;
/// The readings of a real probe err together when they are nearer than about this share of the aged time.
const GAP_SHARE: f64 = 0.05;

pub(super) fn inspection(evidence: &Evidence, options: &FitOptions) -> Result<Fitted, ThinEvidence> {
    let (above, origin) = match options.boundaries[..] {
        [] => {
            let level = Inspected::choose_level(evidence)?;
            let round = significant(level, 3).parse().unwrap_or(level);
            (
                Level::Amount(evidence.unit.of(round)),
                "chosen between the levels at which lives begin and crash",
            )
        }
        [level] => (level, "as given"),
        _ => return Err(ThinEvidence("an inspection has one boundary, from which it is red".into())),
    };
    let level = above.resolve(evidence.unit, evidence.limit);
    let fit =
        Inspected::new(evidence, level.ok_or_else(|| ThinEvidence("the boundary fits no reading".into()))?)?;
    let accuracy = |name, chance: f64| {
        key(
            name,
            ((chance * 100.0).round() / 100.0).into(),
            "the share of that time which read so, up to 0.99",
        )
    };
    let gap = format!("{}s", significant((fit.aged.mean * GAP_SHARE).max(Seconds(0.001)).0, 2));
    let keys = [
        law_key("healthy_time", &fit.healthy),
        law_key("aged_time", &fit.aged),
        key("above", above.written().into(), origin),
        accuracy("red_if_aged", fit.red_if_aged),
        accuracy("green_if_healthy", fit.green_if_healthy),
        key("inspections", INSPECTIONS.into(), "a guess at what the probe may cost"),
        key("min_gap", gap.into(), "a guess: readings that are nearer than this may err together"),
    ];
    let mut sentences = vec![
        describe("Healthy time", "turned aged", &fit.healthy),
        describe("Aged time", "crashed", &fit.aged),
    ];
    if fit.unwarned_crashes > 0 {
        let count = fit.unwarned_crashes;
        sentences
            .push(format!("{count} lives crashed while they read green. The model leaves such crashes out."));
    }
    Ok(Fitted { keys: keys.into_iter().chain(outages(evidence)).collect(), evidence: sentences })
}
