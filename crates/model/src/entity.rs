//! Entities: the values and controls that a device exposes.

use std::borrow::Cow;
use std::sync::Arc;

use crate::Name;

/// One value or control of a device.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entity {
    /// Its name in topics and routes.
    pub key: Name,
    /// Its display name.
    pub name: Cow<'static, str>,
    /// What it holds.
    pub kind: Kind,
    /// Whether it takes commands.
    pub writable: bool,
    /// Whether the device can be asked for it. If not, its value is what was last set or reported,
    /// which may be out of date.
    pub readable: bool,
    /// Whether it has no state at all, because it can only be set.
    pub write_only: bool,
    /// The unit of a number, spelled as Home Assistant spells it.
    pub unit: Option<Cow<'static, str>>,
    /// What it measures or signals, as a Home Assistant device class such as `temperature`.
    pub class: Option<Cow<'static, str>>,
    /// How a number behaves over time; with none, no statistics are kept.
    pub trend: Option<Trend>,
    /// How many decimals to show.
    pub precision: Option<u8>,
    /// How prominent it is.
    pub category: Category,
    /// Whether it is left out of Home Assistant. Its topics work all the same.
    pub hidden: bool,
    /// If not, Home Assistant leaves it disabled until someone wants it.
    pub enabled: bool,
    /// Its icon in Home Assistant, such as `mdi:water-pump`.
    pub icon: Option<Cow<'static, str>>,
    /// What a switch is shown as, if the user has chosen something else.
    #[doc(hidden)]
    pub shown_as: Option<ShownAs>,
}

/// What a switch can be shown as. Its topics and payloads stay those of a switch.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShownAs {
    /// A light without a brightness.
    Light,
    /// A fan without speeds.
    Fan,
    /// A valve, which is open while the switch is on.
    Valve,
}

impl ShownAs {
    /// As the key `as` spells it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Light => "light",
            Self::Fan => "fan",
            Self::Valve => "valve",
        }
    }

    /// The device classes that Home Assistant has for it.
    pub fn classes(self) -> &'static [&'static str] {
        match self {
            Self::Light | Self::Fan => &[],
            Self::Valve => &["water", "gas"],
        }
    }
}

/// What an [`Entity`] holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// On or off.
    Binary,
    /// On or off, shown as one light together with a number of the same device.
    Light {
        /// The entity that holds its level, in percent.
        brightness: Name,
    },
    /// A number; the range limits commands, not readings.
    Number(Range),
    /// Text; the length limits commands.
    Text {
        /// The longest text, in bytes.
        max_len: usize,
    },
    /// One of these options.
    Choice(Arc<[String]>),
    /// No state; any command presses it.
    Button,
    /// No state; `ON` starts it and `OFF` ends it.
    Scene,
}

/// The numbers that a command may carry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    /// The lowest.
    pub min: f64,
    /// The highest.
    pub max: f64,
    /// A command must be a whole number of steps above `min`; 0 allows any.
    pub step: f64,
}

impl Range {
    /// Any finite number.
    pub const ANY: Self = Self { min: f64::MIN, max: f64::MAX, step: 0.0 };
}

/// How a number behaves over time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trend {
    /// A present quantity, such as a temperature.
    Measurement,
    /// A sum that may fall, such as net energy.
    Total,
    /// A sum that only grows, or starts again from 0.
    TotalIncreasing,
}

/// How prominent an entity is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Category {
    /// What the device is for.
    Primary,
    /// A setting.
    Config,
    /// A detail about the device.
    Diagnostic,
}

impl Entity {
    /// A read-only entity, with a display name made from its key: `relay_1` is "Relay 1".
    pub fn new(key: impl Into<Name>, kind: Kind) -> Self {
        let key = key.into();
        Self {
            name: key.in_words().into(),
            key,
            writable: matches!(kind, Kind::Button | Kind::Scene | Kind::Light { .. }),
            readable: true,
            write_only: false,
            kind,
            unit: None,
            class: None,
            trend: None,
            precision: None,
            category: Category::Primary,
            hidden: false,
            enabled: true,
            icon: None,
            shown_as: None,
        }
    }

    /// A measured number.
    pub fn sensor(key: impl Into<Name>) -> Self {
        Self::new(key, Kind::Number(Range::ANY)).trend(Trend::Measurement)
    }

    /// A number that can be set.
    pub fn number(key: impl Into<Name>, min: f64, max: f64, step: f64) -> Self {
        Self::new(key, Kind::Number(Range { min, max, step })).writable(true)
    }

    /// Something that is on or off.
    pub fn binary(key: impl Into<Name>) -> Self {
        Self::new(key, Kind::Binary)
    }

    /// An output that can be switched.
    pub fn switch(key: impl Into<Name>) -> Self {
        Self::binary(key).writable(true)
    }

    /// Text of up to 255 bytes.
    pub fn text(key: impl Into<Name>) -> Self {
        Self::new(key, Kind::Text { max_len: 255 })
    }

    /// One of a fixed list of options.
    pub fn choice(
        key: impl Into<Name>,
        options: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self::new(key, Kind::Choice(options.into_iter().map(Into::into).collect()))
    }

    /// Sets [`Entity::name`](#structfield.name).
    #[must_use]
    pub fn name(self, name: impl Into<Cow<'static, str>>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Sets whether it takes commands.
    #[must_use]
    pub fn writable(self, writable: bool) -> Self {
        Self { writable, ..self }
    }

    /// Sets whether the device can be asked for it.
    #[must_use]
    pub fn readable(self, readable: bool) -> Self {
        Self { readable, ..self }
    }

    /// Sets the unit.
    #[must_use]
    pub fn unit(self, unit: impl Into<Cow<'static, str>>) -> Self {
        Self { unit: Some(unit.into()), ..self }
    }

    /// Sets the class.
    #[must_use]
    pub fn class(self, class: impl Into<Cow<'static, str>>) -> Self {
        Self { class: Some(class.into()), ..self }
    }

    /// Sets the trend.
    #[must_use]
    pub fn trend(self, trend: Trend) -> Self {
        Self { trend: Some(trend), ..self }
    }

    /// Sets how many decimals to show.
    #[must_use]
    pub fn precision(self, decimals: u8) -> Self {
        Self { precision: Some(decimals), ..self }
    }

    /// Sets the category.
    #[must_use]
    pub fn category(self, category: Category) -> Self {
        Self { category, ..self }
    }

    /// Whether it has a value to show, unlike a button, a scene or what can only be set.
    pub fn has_state(&self) -> bool {
        self.keeps_value() && !self.write_only
    }

    /// Whether it stays as it was set, unlike a button or a scene.
    #[doc(hidden)]
    pub fn keeps_value(&self) -> bool {
        !matches!(self.kind, Kind::Button | Kind::Scene)
    }

    /// Whether its value is on or off.
    pub fn is_binary(&self) -> bool {
        matches!(self.kind, Kind::Binary | Kind::Light { .. })
    }
}
