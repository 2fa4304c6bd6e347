//! The part of an indicator that comes and goes with the time of day.
//!
//! It keeps the mean rise into each hour of the day. A steady leak adds the same to every hour, and
//! noise spreads evenly over all frequencies, so the slow waves that stand above the fast ones are
//! the daily cycle. Being made of rises, it carries over from life to life.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::units::Seconds;

const HOURS: usize = 24;
const WAVES: usize = 3;
const REMEMBERED_DAYS: u8 = 14;
/// The rises of a younger target are its start-up.
const YOUNGEST: f64 = 3.0 * Seconds::HOUR.0;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct DailyRises {
    /// By hour: the mean rise, and the number of days in that mean.
    rises: [(f32, u8); HOURS],
    /// The hour being read, with the sum and count of its readings.
    open: (i64, f64, f64),
    /// The mean of the hour before that.
    last_mean: Option<f64>,
}

impl DailyRises {
    pub(super) fn begin_life(&mut self) {
        (self.open, self.last_mean) = Default::default();
    }

    /// `time` is on a clock that all lives share.
    pub(super) fn push(&mut self, time: f64, age: f64, value: f64) {
        if age < YOUNGEST {
            return;
        }
        let (hour, (open_hour, sum, count)) = ((time / Seconds::HOUR.0).floor() as i64, self.open);
        if hour != open_hour {
            let mean = (count > 0.0 && hour.checked_sub(open_hour) == Some(1)).then(|| sum / count);
            if let Some((mean, before)) = mean.zip(self.last_mean) {
                let (rise, days) = &mut self.rises[open_hour.rem_euclid(HOURS as i64) as usize];
                *days = days.saturating_add(1).min(REMEMBERED_DAYS);
                *rise += ((mean - before) as f32 - *rise) / f32::from(*days);
            }
            (self.open, self.last_mean) = ((hour, 0.0, 0.0), mean);
        }
        self.open = (hour, self.open.1 + value, self.open.2 + 1.0);
    }

    /// The cycle by age, for a life that began at `born`. It is flat until most hours have been seen.
    pub(super) fn cycle(&self, born: f64) -> DailyCycle {
        let mut cycle = DailyCycle { born, waves: [(0.0, 0.0); WAVES] };
        let known = self.rises.map(|(rise, days)| (days > 0).then_some(f64::from(rise)));
        // A target that is restarted every night is never old enough in the hours after that.
        if known.iter().flatten().count() < HOURS - 6 {
            return cycle;
        }
        let nearest =
            |hour: usize, step: usize| (0..HOURS).find_map(|far| known[(hour + far * step) % HOURS]);
        let rises: [f64; HOURS] = std::array::from_fn(|hour| {
            nearest(hour, 1).zip(nearest(hour, HOURS - 1)).map_or(0.0, |(a, b)| (a + b) / 2.0)
        });
        let mean = rises.iter().sum::<f64>() / HOURS as f64;
        let mut power_left = rises.iter().map(|rise| (rise - mean).powi(2)).sum::<f64>() * 2.0 / HOURS as f64;
        let waves: [(f64, f64); WAVES] = std::array::from_fn(|index| {
            let (cosine, sine) = rises.iter().enumerate().fold((0.0, 0.0), |(cosine, sine), (hour, rise)| {
                let (sin, cos) = (TAU * ((index + 1) * hour) as f64 / HOURS as f64).sin_cos();
                (cosine + rise * cos * 2.0 / HOURS as f64, sine + rise * sin * 2.0 / HOURS as f64)
            });
            power_left -= cosine * cosine + sine * sine;
            (cosine, sine)
        });
        let noise = power_left.max(0.0) / (HOURS / 2 - WAVES) as f64;
        for (index, (cosine, sine)) in waves.into_iter().enumerate() {
            let trust = (1.0 - 4.0 * noise / (cosine * cosine + sine * sine)).max(0.0);
            // The level is the integral of the rises.
            let scale = trust * HOURS as f64 / (TAU * (index + 1) as f64);
            cycle.waves[index] = (-sine * scale, cosine * scale);
        }
        cycle
    }
}

/// What the time of day adds to the level.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct DailyCycle {
    born: f64,
    /// The weights of the cosine and the sine, for one, two and three cycles a day.
    waves: [(f64, f64); WAVES],
}

impl DailyCycle {
    pub(super) fn is_flat(&self) -> bool {
        self.waves.iter().all(|wave| *wave == (0.0, 0.0))
    }

    pub(super) fn amplitude(&self) -> f64 {
        self.waves.iter().map(|(cosine, sine)| cosine * cosine + sine * sine).sum::<f64>().sqrt()
    }

    pub(super) fn at(&self, age: f64) -> f64 {
        self.mean_over(age, 0.0)
    }

    /// Over a stretch of time around the age `centre`.
    pub(super) fn mean_over(&self, centre: f64, length: f64) -> f64 {
        let waves = self.waves.iter().enumerate().filter(|(_, wave)| **wave != (0.0, 0.0));
        waves
            .map(|(index, (cosine, sine))| {
                let speed = TAU * (index + 1) as f64 / Seconds::DAY.0;
                let ((sin, cos), half) = ((speed * (self.born + centre)).sin_cos(), speed * length / 2.0);
                (cosine * cos + sine * sin) * if half > 0.01 { half.sin() / half } else { 1.0 }
            })
            .sum()
    }
}
