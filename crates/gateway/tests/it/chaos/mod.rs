//! Runs every protocol at once on simulated time, with every kind of fault, and compares what the
//! gateway did with what really happened at the devices. docs/contributing/reliability.md has the method.
//!
//! | Part | Files |
//! |---|---|
//! | The site | `site` lists its buses, devices and rules, `site_controls` its controls, `site_config` edits and writes its configuration, and `lines` and `devices` simulate it |
//! | What acts at random | `line_faults`, `second_master`, `host_faults` (disk and broker), `wall_clock`, `user` (commands), `operator` (reloads and restarts) |
//! | What is written down | `history` (at the devices), `record` (at the gateway), `rule_history`, `control_history` with `control_inputs` |
//! | The checks | `checks` has what they share; then `values`, `commands`, `switching`, `time_limits`, `interlocks`, `controls` with `control_reasons`, `aquarium`, `broker` |
//! | The runs | `round` runs one round; `damage` is a test of its own |

mod aquarium;
mod broker;
mod checks;
mod commands;
mod control_history;
mod control_inputs;
mod control_reasons;
mod controls;
mod damage;
mod devices;
mod history;
mod host_faults;
mod interlocks;
mod line_faults;
mod lines;
mod operator;
mod record;
mod round;
mod rule_history;
mod second_master;
mod simulation;
mod site;
mod site_config;
mod site_controls;
mod switching;
mod time_limits;
mod user;
mod values;
mod wall_clock;

use std::cell::RefCell;
use std::time::Duration;

use self::checks::Totals;
use self::round::run_round;
use self::simulation::{env_number, simulate};

/// How long the faults of a round go on.
const ROUND: Duration = Duration::from_secs(300);

#[test]
fn with_every_fault_mixed_nothing_false_is_shown_nothing_switches_unasked_and_all_recovers() {
    let first_seed = env_number("CHAOS_SEED", 1);
    let wanted_exchanges = env_number("CHAOS_EXCHANGES", 10_000);
    let stops_at_findings = env_number("CHAOS_GO_ON", 0) != 1;
    // With this set, only a finding that has this text ends the run early.
    let wanted_finding = std::env::var("CHAOS_UNTIL").unwrap_or_default();
    let totals = RefCell::<Totals>::default();
    let mut seed = first_seed;
    while totals.borrow().exchanges < wanted_exchanges {
        simulate(seed, async |random| run_round(seed, ROUND, random, &totals).await);
        seed += 1;
        let is_found = totals.borrow().findings.iter().any(|found| found.contains(&wanted_finding));
        if stops_at_findings && is_found {
            break;
        }
    }
    let mut totals = totals.take();
    let findings = std::mem::take(&mut totals.findings);
    println!("seeds {first_seed} to {}: {totals:?}", seed - 1);
    assert!(findings.is_empty(), "{} findings:\n{}", findings.len(), findings.join("\n"));
    assert!(totals.late_replies > 0 && totals.switchings > 0 && totals.deadlines > 0);
    assert!(totals.holds > 0 && totals.reloads > 0 && totals.events > 0);
    assert!(totals.collisions > 0 && totals.foreign_exchanges > 0);
    assert!(totals.controls.has_no_zero());
}

#[test]
fn a_seed_gives_the_same_round_each_time() {
    let run = || {
        let totals = RefCell::default();
        simulate(7, async |random| run_round(7, ROUND / 3, random, &totals).await);
        totals
    };
    assert_eq!(run(), run());
}
