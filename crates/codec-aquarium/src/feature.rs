//! The feature types in appendix 1 of the vendor's document, and the fields that refer to them.

use crate::frame::{EncodeError, FieldResult};

/// The most that a controller has of one feature. It is also the mask of an attribute's count.
const MAX_COUNT: u8 = 7;

/// Something that a controller may have. Temperatures count tenths of a degree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Feature {
    /// The run mode, whose values the document leaves open.
    Mode = 0,
    /// A switch without timers.
    PlainSwitch = 1,
    /// A switch with two timers.
    TimerSwitch = 2,
    /// The water's temperature.
    WaterTemperature = 3,
    /// The water's pH.
    Ph = 4,
    /// The display's backlight.
    Backlight = 5,
    /// The light in the cabinet.
    CabinetLight = 6,
    /// Whether the temperature alarm is enabled.
    AlarmEnabled = 7,
    /// The alarm's lower limit.
    AlarmLow = 8,
    /// The alarm's upper limit.
    AlarmHigh = 9,
    /// Whether the heater is on.
    Heater = 10,
    /// The heater's target.
    TargetTemperature = 11,
    /// The air's humidity, in percent.
    Humidity = 12,
}

/// Indexed by type code: the feature, its name, and the width of its value in bytes.
const TYPES: [(Feature, &str, usize); 13] = [
    (Feature::Mode, "mode", 1),
    (Feature::PlainSwitch, "plain_switch", 1),
    (Feature::TimerSwitch, "timer_switch", 1),
    (Feature::WaterTemperature, "water_temperature", 2),
    (Feature::Ph, "ph", 2),
    (Feature::Backlight, "backlight", 1),
    (Feature::CabinetLight, "cabinet_light", 1),
    (Feature::AlarmEnabled, "alarm_enabled", 1),
    (Feature::AlarmLow, "alarm_low", 2),
    (Feature::AlarmHigh, "alarm_high", 2),
    (Feature::Heater, "heater", 1),
    (Feature::TargetTemperature, "target_temperature", 2),
    (Feature::Humidity, "humidity", 1),
];

impl Feature {
    /// The feature with this type code.
    pub fn from_code(code: u8) -> Option<Self> {
        TYPES.get(usize::from(code)).map(|(feature, ..)| *feature)
    }

    /// Its type code.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// Its name, in `snake_case`.
    pub const fn name(self) -> &'static str {
        TYPES[self as usize].1
    }

    /// Whether it is one of the two kinds of switch. Of anything else a controller has at most one.
    pub const fn is_switch(self) -> bool {
        matches!(self, Self::PlainSwitch | Self::TimerSwitch)
    }

    /// Whether the gateway keeps its value through a power cut.
    pub const fn is_stored(self) -> bool {
        !matches!(self, Self::WaterTemperature | Self::Ph | Self::Heater | Self::Humidity)
    }

    const fn width(self) -> usize {
        TYPES[self as usize].2
    }
}

/// A type code in the upper five bits, and a count in the lower three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attribute(pub u8);

impl Attribute {
    /// The attribute for `count` instances of a feature. A count above seven becomes seven.
    pub fn new(feature: Feature, count: u8) -> Self {
        Self(feature.code() << 3 | count.min(MAX_COUNT))
    }

    /// The feature, if the document knows the code.
    pub fn feature(self) -> Option<Feature> {
        Feature::from_code(self.0 >> 3)
    }

    /// How many there are.
    pub const fn count(self) -> u8 {
        self.0 & MAX_COUNT
    }
}

/// One byte of a restore request: a bare type code, or above 0x0C an [`Attribute`].
///
/// A request has only one of the two forms. So if any of its bytes is above 0x0C, the lower ones
/// are attributes too, although [`Wanted::feature`] and [`Wanted::count`] take them for type codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wanted(pub u8);

impl Wanted {
    /// The feature, if the document knows the code.
    pub fn feature(self) -> Option<Feature> {
        Feature::from_code(self.0).or_else(|| Attribute(self.0).feature())
    }

    /// How many there are, if the byte says so.
    pub fn count(self) -> Option<u8> {
        Feature::from_code(self.0).is_none().then(|| Attribute(self.0).count())
    }

    /// The bytes of a request as attributes, or `None` if they are all bare type codes.
    #[doc(hidden)]
    pub fn as_attributes(request: &[Self]) -> Option<Vec<Attribute>> {
        let is_packed = request.iter().any(|byte| Feature::from_code(byte.0).is_none());
        is_packed.then(|| request.iter().map(|byte| Attribute(byte.0)).collect())
    }
}

/// How a controller describes itself when it boots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// Its maker's code.
    pub vendor: u8,
    /// Its hardware model.
    pub model: u8,
    /// Its version.
    pub version: u8,
    /// How it is paired with the vendor's app: 0 after a restart, 1 on a command.
    pub binding: u8,
    /// Its features, each with a count.
    pub attributes: Vec<Attribute>,
}

impl Identity {
    pub(crate) fn read(data: &[u8]) -> FieldResult<Self> {
        let &[vendor, model, version, binding, ref attributes @ ..] = data else {
            return Err("the description is cut short");
        };
        let attributes = attributes.iter().copied().map(Attribute).collect();
        Ok(Self { vendor, model, version, binding, attributes })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let head = [self.vendor, self.model, self.version, self.binding];
        head.into_iter().chain(self.attributes.iter().map(|attribute| attribute.0)).collect()
    }
}

/// One value in a report, a status reply or a restore reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// The feature that the value belongs to.
    pub feature: Feature,
    /// The instance of that feature, counted from 1.
    pub index: u8,
    /// The value, as on the wire.
    pub value: u16,
}

impl Record {
    pub(crate) fn read_all(mut data: &[u8]) -> FieldResult<Vec<Self>> {
        const CUT_SHORT: &str = "a record is cut short";
        let mut records = Vec::new();
        while !data.is_empty() {
            let (&[code, index], rest) = data.split_first_chunk().ok_or(CUT_SHORT)?;
            let feature = Feature::from_code(code).ok_or("a record has an unknown type")?;
            if !(1..=MAX_COUNT).contains(&index) {
                return Err("the index of a record is not 1 to 7");
            }
            let (value, rest) = rest.split_at_checked(feature.width()).ok_or(CUT_SHORT)?;
            let value = value.iter().fold(0, |high, byte| high << 8 | u16::from(*byte));
            records.push(Self { feature, index, value });
            data = rest;
        }
        Ok(records)
    }

    pub(crate) fn all_to_bytes(records: &[Self]) -> Result<Vec<u8>, EncodeError> {
        let mut data = Vec::new();
        for Self { feature, index, value } in records {
            data.extend([feature.code(), *index]);
            match (feature.width(), value.to_be_bytes()) {
                (2, both) => data.extend(both),
                (_, [0, low]) => data.push(low),
                _ => return Err(EncodeError::Impossible("a value does not fit its one byte")),
            }
        }
        Ok(data)
    }
}
