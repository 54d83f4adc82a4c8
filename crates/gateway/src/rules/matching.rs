//! Finds each stored rule among the configured ones, after any edit.

use super::types::document::StoredRule;

/// Tests of whether a stored rule and a configured rule are the same, the surest first.
///
/// Each test is tried on all unmatched rules before the next, so that a rule is never taken for a
/// similar one while its exact match exists.
const TESTS: [fn(&StoredRule, &StoredRule) -> bool; 8] = [
    has_same_id,
    // Nothing has changed, or only the names of devices and entities.
    |old, new| is_unchanged(old, new) && old.name == new.name,
    // The rule has another name.
    is_unchanged,
    // A device has another address or port.
    |old, new| old.condition == new.condition && may_be_edit_of(old, new),
    // The limit has changed. Among several such rules, the name or else the release decides.
    |old, new| has_same_name(old, new) && may_be_edit_of(old, new),
    |old, new| old.release == new.release && may_be_edit_of(old, new),
    may_be_edit_of,
    // The rule watches another sensor.
    |old, new| {
        let has_same_effect = has_same_output(old, new) && has_same_to(old, new);
        has_same_name(old, new) && has_same_effect && !has_another_id(old, new)
    },
];

/// For each of `old_rules`, the index of the same rule in `new_rules`, if it is still there.
pub(super) fn match_rules(
    old_rules: &[StoredRule],
    new_rules: &[StoredRule],
) -> Vec<Option<usize>> {
    let mut matches = vec![None; old_rules.len()];
    let mut unmatched: Vec<usize> = (0..new_rules.len()).collect();
    for is_same in TESTS {
        for (old_index, old) in old_rules.iter().enumerate() {
            if matches[old_index].is_some() {
                continue;
            }
            let position = unmatched.iter().position(|index| is_same(old, &new_rules[*index]));
            if let Some(position) = position {
                matches[old_index] = Some(unmatched.remove(position));
            }
        }
    }
    matches
}

/// Whether `new` may apply its `release` for a trip of `old`. With another limit and another
/// release it may be a different rule, which must not switch for a trip that was not its own.
pub(super) fn may_release_for(old: &StoredRule, new: &StoredRule) -> bool {
    has_same_id(old, new) || old.condition == new.condition || old.release == new.release
}

/// Whether `new` could be `old` with another limit, release or name.
fn may_be_edit_of(old: &StoredRule, new: &StoredRule) -> bool {
    has_same_job(old, new) && has_same_direction(old, new) && !has_another_id(old, new)
}

fn has_same_id(old: &StoredRule, new: &StoredRule) -> bool {
    old.id.is_some() && old.id == new.id
}

fn has_another_id(old: &StoredRule, new: &StoredRule) -> bool {
    old.id.is_some() && new.id.is_some() && old.id != new.id
}

/// Whether both have the same condition and `to`, on the same physical source and output.
fn is_unchanged(old: &StoredRule, new: &StoredRule) -> bool {
    old.condition == new.condition
        && old.output_location == new.output_location
        && old.source_location == new.source_location
        && has_same_to(old, new)
}

/// Whether both hold the same output in the same state for the same source.
pub(super) fn has_same_job(old: &StoredRule, new: &StoredRule) -> bool {
    has_same_source(old, new) && has_same_output(old, new) && has_same_to(old, new)
}

/// Whether the source has the same name or the same location.
fn has_same_source(old: &StoredRule, new: &StoredRule) -> bool {
    old.source == new.source
        || (old.source_location.is_some() && old.source_location == new.source_location)
}

/// Whether the output has the same name or the same location.
fn has_same_output(old: &StoredRule, new: &StoredRule) -> bool {
    old.output == new.output
        || (old.output_location.is_some() && old.output_location == new.output_location)
}

fn has_same_to(old: &StoredRule, new: &StoredRule) -> bool {
    old.to.eq_ignore_ascii_case(&new.to)
}

fn has_same_name(old: &StoredRule, new: &StoredRule) -> bool {
    old.name.is_some() && old.name == new.name
}

fn has_same_direction(old: &StoredRule, new: &StoredRule) -> bool {
    match (old.condition, new.condition) {
        (Some(old), Some(new)) => old.has_direction_of(&new),
        _ => false,
    }
}
