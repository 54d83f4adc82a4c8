//! The ids by which Home Assistant knows devices and entities.
//!
//! An id joins the names of the gateway, the device and the entity with `_`. Names may contain `_`
//! too, so the entities `a/b_c` and `a_b/c` would get the same id.

const SEPARATOR: char = '_';

/// The id of a device, such as `bus2mqtt_pumps`.
pub fn device_id(gateway_id: &str, device: &str) -> String {
    format!("{gateway_id}{SEPARATOR}{device}")
}

/// The id of an entity, such as `bus2mqtt_pumps_relay_1`.
pub fn unique_id(gateway_id: &str, device: &str, key: &str) -> String {
    format!("{}{SEPARATOR}{key}", device_id(gateway_id, device))
}

/// Whether the name `device` extends `other_device`, as `a_b` extends `a`. Only then can entities
/// of the two get the same id.
pub fn may_share_ids(device: &str, other_device: &str) -> bool {
    name_suffix(device, other_device).is_some()
}

/// The key that would give an entity of `other_device` the id of `device/key`.
pub fn key_with_same_id(device: &str, key: &str, other_device: &str) -> Option<String> {
    let suffix = name_suffix(device, other_device)?;
    Some(format!("{suffix}{SEPARATOR}{key}"))
}

/// The `b` of `a_b`, given the prefix `a`.
fn name_suffix<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    name.strip_prefix(prefix)?.strip_prefix(SEPARATOR)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_for_shared_ids_agrees_with_the_ids() {
        let other_key = key_with_same_id("a_b", "c", "a").unwrap();
        assert_eq!(unique_id("gw", "a", &other_key), unique_id("gw", "a_b", "c"));
        assert!(may_share_ids("a_b", "a"));
        assert!(!may_share_ids("ab", "a"));
        assert!(!may_share_ids("a", "a"));
    }
}
