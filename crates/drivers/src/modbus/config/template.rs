//! Register maps that many devices share: built in, or in a file.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::{Arc, Weak};

use bus2mqtt_settings::{ConfigError, ConfigTable, read_text, suggest};
use parking_lot::Mutex;

use super::keys::{DialectKeys, TemplateKeys};
use super::register::{Declared, take_registers};
use crate::config::label;

const BUILT_IN: &[(&str, &str)] = &[
    ("pzem-016", include_str!("../templates/pzem-016.toml")),
    ("sdm120", include_str!("../templates/sdm120.toml")),
    ("sdm630", include_str!("../templates/sdm630.toml")),
    ("waveshare-relay-8", include_str!("../templates/waveshare-relay-8.toml")),
    ("xy-md02", include_str!("../templates/xy-md02.toml")),
];

/// The templates that are in use, so that each is parsed and kept once, whatever the bus.
static IN_USE: Mutex<Vec<Weak<Template>>> = Mutex::new(Vec::new());

#[derive(Debug, PartialEq)]
pub(in crate::modbus) struct Template {
    /// A hash of its path and its text.
    source: u64,
    /// A hash of what it says, whatever its layout.
    pub(super) fingerprint: u64,
    pub(in crate::modbus) manufacturer: Option<String>,
    pub(in crate::modbus) model: Option<String>,
    pub(super) dialect: DialectKeys,
    pub(super) registers: Vec<Declared>,
}

impl Template {
    /// The names of those that are built in.
    pub(in crate::modbus) fn built_in() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// The one that `name` means as the `template` of `device`.
    pub(super) fn find(name: &str, device: &ConfigTable) -> Result<Arc<Self>, ConfigError> {
        let plain = |name: &str| name.to_ascii_lowercase().replace(['-', '_', ' '], "");
        if let Some((name, text)) = BUILT_IN.iter().find(|(known, _)| plain(known) == plain(name)) {
            return Self::share(text, Path::new(&format!("the template {name}")));
        }
        let path = device.location().resolve(name);
        if path.is_file() {
            return Self::share(&read_text(&path)?, &path);
        }
        let hint = match name.contains(['/', '.']) {
            true => "a relative path starts at this file's folder".to_owned(),
            false => suggest(name, Self::built_in()),
        };
        let cause = format!("{name:?} is not built in, and there is no file {path:?}; {hint}");
        Err(device.error("template", cause))
    }

    fn share(text: &str, path: &Path) -> Result<Arc<Self>, ConfigError> {
        let mut hasher = DefaultHasher::new();
        (path, text).hash(&mut hasher);
        let (source, mut in_use) = (hasher.finish(), IN_USE.lock());
        in_use.retain(|template| template.strong_count() > 0);
        if let Some(known) = in_use.iter().filter_map(Weak::upgrade).find(|it| it.source == source)
        {
            return Ok(known);
        }
        let template = Arc::new(Self::read(ConfigTable::parse(text, path)?, source)?);
        in_use.push(Arc::downgrade(&template));
        Ok(template)
    }

    fn read(mut table: ConfigTable, source: u64) -> Result<Self, ConfigError> {
        let fingerprint = table.fingerprint();
        let keys: TemplateKeys = table.take()?;
        let dialect = DialectKeys::take(&mut table)?;
        let registers = take_registers(&mut table)?;
        table.finish()?;
        if registers.is_empty() {
            let cause = "the template has no registers; write each as a table, [register.<name>]";
            return Err(table.location().error(cause));
        }
        let text = |key, given: Option<String>| given.map(|it| label(&table, key, &it)).transpose();
        let manufacturer = text("manufacturer", keys.manufacturer)?;
        let model = text("model", keys.model)?;
        Ok(Self { source, fingerprint, manufacturer, model, dialect, registers })
    }
}
