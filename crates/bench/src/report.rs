//! Prints each figure beside its target, and counts the targets that were met.

use std::process::ExitCode;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Report {
    met: usize,
    missed: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Target {
    None,
    AtLeast(f64),
    AtMost(f64),
}

impl Report {
    pub(crate) fn add(&mut self, label: &str, figure: f64, unit: &str, target: Target) {
        let verdict = match target {
            Target::None => String::new(),
            Target::AtLeast(limit) => self.record(figure >= limit, "at least", limit),
            Target::AtMost(limit) => self.record(figure <= limit, "at most", limit),
        };
        println!("{label:<72} {figure:>9.2} {unit:<7} {verdict}");
    }

    /// Counts a target as met or missed, and returns a verdict such as "met: at most 1.2".
    fn record(&mut self, is_met: bool, comparison: &str, limit: f64) -> String {
        let limit = format!("{limit:.4}");
        let limit = limit.trim_end_matches('0').trim_end_matches('.');
        if is_met {
            self.met += 1;
            format!("met: {comparison} {limit}")
        } else {
            self.missed += 1;
            format!("MISSED: {comparison} {limit}")
        }
    }

    /// Prints the totals. The exit status is 1 if any target was missed.
    pub(crate) fn finish(self) -> ExitCode {
        println!("{} passed, {} failed", self.met, self.missed);
        if self.missed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}

/// A percentile in milliseconds. Without any samples it is NaN, which misses every target.
pub(crate) fn percentile_ms(samples: &[Duration], percent: usize) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_unstable();
    let rank = (sorted.len() * percent).div_ceil(100).saturating_sub(1);
    sorted.get(rank).map_or(f64::NAN, |sample| sample.as_secs_f64() * 1e3)
}
