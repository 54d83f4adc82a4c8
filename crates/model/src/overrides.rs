//! What the user changes about entities in the configuration.

use std::collections::BTreeMap;

use crate::{Entity, Kind, Name, Number, Value};

/// What the user changed about a device's entities, by key.
pub type Overrides = BTreeMap<Name, Override>;

/// What the user changed about one entity.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Override {
    /// Its display name.
    pub name: Option<String>,
    /// Its class.
    pub class: Option<String>,
    /// Whether it is left out of Home Assistant.
    pub hidden: Option<bool>,
    /// For a device that asks the gateway for its state after a power cut: the value to give it
    /// until a real one is known, as the user typed it.
    pub initial: Option<String>,
    /// What is added to each reading.
    #[doc(hidden)]
    pub offset: Option<Number>,
}

impl Override {
    pub(crate) fn apply(&self, entity: &mut Entity) {
        if let Some(name) = &self.name {
            entity.name = name.clone().into();
        }
        if let Some(class) = &self.class {
            entity.class = Some(class.clone().into());
        }
        if let Some(hidden) = self.hidden {
            entity.hidden = hidden;
        }
        if let Some(offset) = self.offset_for(entity) {
            entity.precision = entity.precision.map(|decimals| decimals.max(offset.decimals()));
        }
    }

    /// The `offset`, if there is one and it suits the entity.
    pub(crate) fn offset_for(&self, entity: &Entity) -> Option<Number> {
        self.offset.filter(|_| self.offset_mismatch(entity).is_none())
    }

    /// Why the `offset` does not suit an entity, if it does not.
    #[doc(hidden)]
    pub fn offset_mismatch(&self, entity: &Entity) -> Option<&'static str> {
        self.offset?;
        match entity.kind {
            Kind::Number(_) if entity.writable => Some(
                "the number can be set, and would then read back as another; put `offset` on the \
                 sensor instead",
            ),
            Kind::Number(_) => None,
            _ => Some("it is for a measured number; remove this key"),
        }
    }

    /// The `initial` value, if there is one and the entity accepts it.
    pub fn initial_for(&self, entity: &Entity) -> Option<Value> {
        entity.accept(self.initial.as_deref()?).ok()
    }
}
