//! Registers that cannot be in one map.

use bus2mqtt_settings::ConfigError;

use super::register::DeclaredRegister;
use crate::modbus::map::{Register, Span};

pub(super) fn check_overlaps(declared: &[&DeclaredRegister]) -> Result<(), ConfigError> {
    let span_at = |index: usize| declared[index].register.span;
    let mut by_address: Vec<usize> = (0..declared.len()).collect();
    by_address.sort_by_key(|&index| span_at(index));
    for (position, &one) in by_address.iter().enumerate() {
        for &other in &by_address[position + 1..] {
            if !span_at(one).overlaps(span_at(other)) {
                break;
            }
            check_pair(declared[one.min(other)], declared[one.max(other)])?;
        }
    }
    Ok(())
}

/// The error points at the register that was declared later.
fn check_pair(earlier: &DeclaredRegister, later: &DeclaredRegister) -> Result<(), ConfigError> {
    let Some(advice) = why_forbidden(&earlier.register, &later.register) else { return Ok(()) };
    Err(later.location.error(format!(
        "register {} overlaps {} at {}; {advice}",
        name_and_addresses(&later.register),
        name_and_addresses(&earlier.register),
        earlier.location
    )))
}

/// Why two registers may not overlap as they do. Flags may share a number with each other, and with
/// one register for the whole number.
fn why_forbidden(one: &Register, other: &Register) -> Option<&'static str> {
    if !one.format.is_flag() && !other.format.is_flag() {
        return Some("check their addresses and types");
    }
    if one.span != other.span || one.format.order != other.format.order {
        return Some("a flag needs the address, type and order of the number that it is a part of");
    }
    if one.format.is_flag() && other.format.is_flag() {
        return (one.format.bit == other.format.bit).then_some("they are the same bit");
    }
    // A write of the number would switch the flag without a check of the flag's rules.
    let are_both_writable = one.entity.writable && other.entity.writable;
    are_both_writable.then_some("either a number or its flags can be writable, not both")
}

fn name_and_addresses(Register { entity, span, .. }: &Register) -> String {
    match span.count {
        1 => format!("`{}` (address {})", entity.key, span.address),
        _ => format!("`{}` (addresses {} to {})", entity.key, span.address, span.end() - 1),
    }
}

/// Refuses registers that have a reserved name, or that write a reserved holding register.
pub(super) fn check_reserved(
    declared: &[&DeclaredRegister],
    names: &[&str],
    outputs: &[u16],
) -> Result<(), ConfigError> {
    for DeclaredRegister { register, location } in declared {
        let key = register.entity.key.as_str();
        if names.contains(&key) {
            let cause = format!("the device has an entity `{key}` of its own; rename this one");
            return Err(location.error(cause));
        }
        let covers = |address: &u16| register.span.overlaps(Span::holding(*address, 1));
        if register.entity.writable && outputs.iter().any(covers) {
            let cause = format!("`{key}` lies on the device's own output; make it read-only");
            return Err(location.error(cause));
        }
    }
    Ok(())
}
