//! How the user wants a device shown. No driver depends on it, so it can change while a bus runs.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{Entity, Kind, Name, ShownAs};

/// How the user wants a device shown. It changes no topic and no unique id.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Appearance {
    /// Its name for people.
    pub name: Option<String>,
    /// The room or place where it is.
    pub area: Option<String>,
    /// By the key of the entity.
    pub entities: BTreeMap<Name, EntityAppearance>,
}

/// The appearance of each device of one bus, by the device's name.
pub type Appearances = BTreeMap<Name, Arc<Appearance>>;

/// How the user wants one entity shown.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EntityAppearance {
    /// Its name for people.
    pub name: Option<String>,
    /// Its icon, such as `mdi:water-pump`.
    pub icon: Option<String>,
    /// What a switch is shown as.
    pub shown_as: Option<ShownAs>,
}

/// An [`Appearance`] that a description has, with what is needed to take it off again.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AppliedAppearance {
    pub(crate) appearance: Arc<Appearance>,
    originals: Vec<Original>,
}

/// What the driver gave an entity.
#[derive(Clone, Debug, PartialEq)]
struct Original {
    key: Name,
    name: Cow<'static, str>,
    icon: Option<Cow<'static, str>>,
}

impl Appearance {
    /// Names an `as` that does not suit its entity. The configuration's check cannot tell for an
    /// entity that the device announces.
    pub(crate) fn problem(&self, entities: &[Entity]) -> Option<String> {
        entities.iter().find_map(|entity| {
            let cause = self.entities.get(&entity.key)?.mismatch_with(entity)?;
            Some(format!("the `as` of {} is left out: {cause}", entity.key))
        })
    }
}

impl EntityAppearance {
    /// Why `as` does not suit an entity, if it does not.
    pub fn mismatch_with(&self, entity: &Entity) -> Option<&'static str> {
        self.shown_as?;
        match entity.kind {
            Kind::Binary if entity.writable => None,
            Kind::Light { .. } => Some("the entity is a light already; remove this key"),
            _ => Some("it is for a switch, which is set ON and OFF; remove this key"),
        }
    }

    fn apply(&self, entity: &mut Entity) {
        if let Some(name) = &self.name {
            entity.name = name.clone().into();
        }
        if let Some(icon) = &self.icon {
            entity.icon = Some(icon.clone().into());
        }
        if self.mismatch_with(entity).is_none() {
            entity.shown_as = self.shown_as;
        }
    }
}

impl AppliedAppearance {
    pub(crate) fn apply(appearance: Arc<Appearance>, entities: &mut [Entity]) -> Self {
        let mut originals = Vec::new();
        for entity in entities {
            let Some(wanted) = appearance.entities.get(&entity.key) else { continue };
            originals.push(Original {
                key: entity.key.clone(),
                name: entity.name.clone(),
                icon: entity.icon.clone(),
            });
            wanted.apply(entity);
        }
        Self { appearance, originals }
    }

    pub(crate) fn undo(self, entities: &mut [Entity]) {
        for Original { key, name, icon } in self.originals {
            let Some(entity) = entities.iter_mut().find(|entity| entity.key == key) else {
                continue;
            };
            entity.name = name;
            entity.icon = icon;
            entity.shown_as = None;
        }
    }
}
