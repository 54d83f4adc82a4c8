//! From `template` and `[register.<name>]` tables to checked register maps.

mod entity;
mod keys;
mod register;
mod template;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use bus2mqtt_codec_modbus::Table as Items;
use bus2mqtt_settings::{ConfigError, ConfigTable};

pub(crate) use keys::schema;
use keys::{DeviceKeys, DialectKeys};
use register::{Declared, take_registers};
pub(super) use template::Template;

use super::RegisterMap;
use super::map::{Register, Span};
use crate::protocol::DeviceSetup;

/// Takes the register maps of one bus's devices.
pub(crate) struct Maps {
    bus: DialectKeys,
    /// By what the devices call them.
    templates: BTreeMap<String, Arc<Template>>,
    distinct: Vec<Arc<RegisterMap>>,
}

impl Maps {
    pub(crate) fn new(bus: &mut ConfigTable) -> Result<Self, ConfigError> {
        Ok(Self { bus: DialectKeys::take(bus)?, templates: BTreeMap::new(), distinct: Vec::new() })
    }

    /// Takes a device's map, which may be empty. No register may be named as one of the caller's
    /// `own_entities`, nor write one of the holding registers that are its `own_outputs`.
    pub(crate) fn take(
        &mut self,
        device: &mut DeviceSetup,
        own_entities: &[&str],
        own_outputs: &[u16],
    ) -> Result<Arc<RegisterMap>, ConfigError> {
        let keys: DeviceKeys = device.table.take()?;
        let template = keys.template.map(|name| self.template(name.trim(), &device.table));
        let template = template.transpose()?;
        let of_template = template.as_ref().map(|it| it.dialect).unwrap_or_default();
        let dialect = DialectKeys::take(&mut device.table)?.or(of_template).or(self.bus).dialect();
        let own = take_registers(&mut device.table)?;
        let is_replaced = |old: &&Declared| {
            own.iter().any(|new| new.register.entity.key == old.register.entity.key)
        };
        let inherited = template.iter().flat_map(|template| &template.registers);
        let all: Vec<&Declared> = inherited.filter(|it| !is_replaced(it)).chain(&own).collect();
        check_overlaps(&all)?;
        all.iter().try_for_each(|it| check_not_taken(it, own_entities, own_outputs))?;
        let registers = all.iter().map(|declared| declared.register.clone()).collect();
        let map = RegisterMap::new(registers, dialect, device.poll, template.clone());
        if let Some(twin) = self.distinct.iter().find(|known| ***known == map) {
            return Ok(twin.clone());
        }
        Ok(self.distinct.push_mut(Arc::new(map)).clone())
    }

    /// A hash of the templates that were used, for [`Plan::fingerprint`](crate::protocol::Plan).
    pub(crate) fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.templates.values().for_each(|template| template.fingerprint.hash(&mut hasher));
        hasher.finish()
    }

    fn template(&mut self, name: &str, device: &ConfigTable) -> Result<Arc<Template>, ConfigError> {
        if let Some(known) = self.templates.get(name) {
            return Ok(known.clone());
        }
        let template = Template::find(name, device)?;
        self.templates.insert(name.to_owned(), template.clone());
        Ok(template)
    }
}

/// Blames the one that was declared later.
fn check_overlaps(all: &[&Declared]) -> Result<(), ConfigError> {
    let mut by_place: Vec<usize> = (0..all.len()).collect();
    by_place.sort_by_key(|at| all[*at].register.span);
    for (rank, &one) in by_place.iter().enumerate() {
        let overlaps = |other: &&usize| all[**other].register.span.overlaps(all[one].register.span);
        for &other in by_place[rank + 1..].iter().take_while(overlaps) {
            let (earlier, later) = (all[one.min(other)], all[one.max(other)]);
            if let Some(fix) = conflict(&earlier.register, &later.register) {
                let (new, old) = (place(&later.register), place(&earlier.register));
                let cause = format!("register {new} overlaps {old} at {}; {fix}", earlier.location);
                return Err(later.location.error(cause));
            }
        }
    }
    Ok(())
}

/// Why two registers that overlap may not. Flags may share a number with each other and with it.
fn conflict(one: &Register, other: &Register) -> Option<&'static str> {
    match (one.format.bit, other.format.bit) {
        (None, None) => Some("check their addresses and types"),
        _ if one.span != other.span || one.format.order != other.format.order => {
            Some("a flag needs the address, type and order of the number that it is a part of")
        }
        (Some(bit), Some(other_bit)) => (bit == other_bit).then_some("they are the same bit"),
        // Writing the number would switch the flag behind the back of its rules.
        _ => (one.entity.writable && other.entity.writable)
            .then_some("either a number or its flags can be writable, not both"),
    }
}

fn place(Register { entity, span, .. }: &Register) -> String {
    match span.count {
        1 => format!("`{}` (address {})", entity.key, span.address),
        _ => format!("`{}` (addresses {} to {})", entity.key, span.address, span.end() - 1),
    }
}

fn check_not_taken(
    Declared { register, location }: &Declared,
    entities: &[&str],
    outputs: &[u16],
) -> Result<(), ConfigError> {
    let key = register.entity.key.as_str();
    let covers = |address: &u16| {
        register.span.overlaps(Span { table: Items::Holding, address: *address, count: 1 })
    };
    if entities.contains(&key) {
        Err(location.error(format!("the device has an entity `{key}` of its own; rename this one")))
    } else if register.entity.writable && outputs.iter().any(covers) {
        Err(location.error(format!("`{key}` lies on the device's own output; make it read-only")))
    } else {
        Ok(())
    }
}
