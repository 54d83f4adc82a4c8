//! Finds each stored rule among the configured ones, after any edit.

use super::stored::StoredRule;
use crate::locations::{Location, Target};

/// Tests of whether two are the same rule, the surest first. Each is tried on all rules that are
/// left before the next, so that a rule is never taken for its neighbour while that one exists.
const TESTS: [fn(&StoredRule, &StoredRule) -> bool; 8] = [
    has_same_id,
    |old, new| is_unchanged(old, new) && old.name == new.name,
    is_unchanged,
    // A device has another address or port.
    |old, new| old.condition == new.condition && may_be_edit_of(old, new),
    // The limit has changed.
    |old, new| has_same_name(old, new) && may_be_edit_of(old, new),
    |old, new| old.release == new.release && may_be_edit_of(old, new),
    may_be_edit_of,
    // The rule watches another sensor.
    |old, new| {
        let has_same_output = has_same_output(old, new) && has_same_to(old, new);
        has_same_name(old, new) && has_same_output && !has_another_id(old, new)
    },
];

/// For each of `old`, its index in `new`, if it is still there.
pub(super) fn find_again(old: &[StoredRule], new: &[StoredRule]) -> Vec<Option<usize>> {
    let mut found = vec![None; old.len()];
    let mut free: Vec<usize> = (0..new.len()).collect();
    for is_same in TESTS {
        for (old, found) in old.iter().zip(&mut found).filter(|(_, found)| found.is_none()) {
            if let Some(position) = free.iter().position(|index| is_same(old, &new[*index])) {
                *found = Some(free.remove(position));
            }
        }
    }
    found
}

/// Whether `new` owes its `release` for a trip of `old`. If it has another limit and another
/// release, it may be another rule, which must not switch for a trip that was not its own.
pub(super) fn owes_release(old: &StoredRule, new: &StoredRule) -> bool {
    has_same_id(old, new) || old.condition == new.condition || old.release == new.release
}

fn may_be_edit_of(old: &StoredRule, new: &StoredRule) -> bool {
    has_same_job(old, new) && has_same_direction(old, new) && !has_another_id(old, new)
}

fn has_same_id(old: &StoredRule, new: &StoredRule) -> bool {
    old.id.is_some() && old.id == new.id
}

fn has_another_id(old: &StoredRule, new: &StoredRule) -> bool {
    old.id.is_some() && new.id.is_some() && old.id != new.id
}

/// Whether nothing but names has changed.
fn is_unchanged(old: &StoredRule, new: &StoredRule) -> bool {
    old.condition == new.condition
        && old.output_location == new.output_location
        && old.source_location == new.source_location
        && has_same_to(old, new)
}

/// Whether both hold the same output in the same state for the same source.
pub(super) fn has_same_job(old: &StoredRule, new: &StoredRule) -> bool {
    let has_same_source =
        is_same_entity((&old.source, &old.source_location), (&new.source, &new.source_location));
    has_same_source && has_same_output(old, new) && has_same_to(old, new)
}

fn has_same_output(old: &StoredRule, new: &StoredRule) -> bool {
    is_same_entity((&old.output, &old.output_location), (&new.output, &new.output_location))
}

/// By its name or by its location.
fn is_same_entity(old: (&Target, &Option<Location>), new: (&Target, &Option<Location>)) -> bool {
    old.0 == new.0 || (old.1.is_some() && old.1 == new.1)
}

fn has_same_to(old: &StoredRule, new: &StoredRule) -> bool {
    old.to.eq_ignore_ascii_case(&new.to)
}

fn has_same_name(old: &StoredRule, new: &StoredRule) -> bool {
    old.name.is_some() && old.name == new.name
}

fn has_same_direction(old: &StoredRule, new: &StoredRule) -> bool {
    old.condition.zip(new.condition).is_some_and(|(old, new)| old.has_direction_of(&new))
}
