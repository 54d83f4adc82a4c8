//! The tables of a file as JSON, and the revision of both files.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bus2mqtt_drivers::PROTOCOLS;
use bus2mqtt_http::editing::{Overview, Section};
use bus2mqtt_settings::{ConfigError, ConfigTable, Location};
use serde_json::{Map, Value, json};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::config::SETUP_FILE;

/// A browser rounds a larger integer.
const MAX_EXACT_INTEGER: u64 = 1 << 53;

/// Names a table, as in `devices/meter`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct TableId {
    pub(super) section: Section,
    pub(super) name: String,
}

impl fmt::Display for TableId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.section.plural(), self.name)
    }
}

pub(super) struct Table {
    pub(super) id: TableId,
    pub(super) json: Value,
    /// The lines that have one of its headers, keys or values.
    lines: Vec<u32>,
}

/// The buses, devices, controls and interlocks of one file. Whatever else it has is left out, and
/// with it every secret.
pub(super) struct Listing {
    pub(super) path: PathBuf,
    pub(super) tables: Vec<Table>,
}

impl Listing {
    /// Fails only for a mistake in the syntax.
    pub(super) fn of(text: &str, path: &Path) -> Result<Self, ConfigError> {
        let root = match DeTable::parse(text) {
            Ok(root) => root.into_inner(),
            Err(error) => {
                // Our own reader adds the line and the fix.
                ConfigTable::parse(text, path)?;
                return Err(Location::of(path).error(error.message()));
            }
        };
        let line_ends = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let mut converter = Converter { text, line_ends, lines: Vec::new() };
        let mut tables = Vec::new();
        for section in Section::ALL {
            match root.get(section.singular()).map(Spanned::get_ref) {
                Some(DeValue::Table(named)) => {
                    for (name, value) in named {
                        converter.add_line(name.span());
                        tables.push(converter.table(section, name.get_ref().to_string(), value));
                    }
                }
                Some(DeValue::Array(list)) => {
                    for (index, value) in list.iter().enumerate() {
                        let id = converter.id_of(value);
                        let name = id.unwrap_or_else(|| (index + 1).to_string());
                        tables.push(converter.table(section, name, value));
                    }
                }
                _ => {}
            }
        }
        Ok(Self { path: path.to_owned(), tables })
    }

    pub(super) fn find(&self, id: &TableId) -> Option<&Table> {
        self.tables.iter().find(|table| table.id == *id)
    }

    pub(super) fn table_on_line(&self, line: u32) -> Option<&TableId> {
        self.tables.iter().find(|table| table.lines.contains(&line)).map(|table| &table.id)
    }

    /// The revision of the user's file, which this lists, together with a text of `setup.toml`.
    /// It is a hash, so it needs no storing and notices an edit by hand.
    pub(super) fn revision_with(&self, setup_text: &str) -> String {
        let mut hasher = DefaultHasher::new();
        for table in &self.tables {
            (table.id.to_string(), table.json.to_string()).hash(&mut hasher);
        }
        setup_text.hash(&mut hasher);
        format!("{:016x}", hasher.finish())
    }
}

pub(super) fn overview(user: &Listing, setup: &Listing, setup_text: &str) -> Overview {
    let config_file = user.path.display().to_string();
    let section = |section: Section| {
        let mut by_name = Map::new();
        for (listing, file, read_only) in [(user, &*config_file, true), (setup, SETUP_FILE, false)]
        {
            for table in listing.tables.iter().filter(|table| table.id.section == section) {
                let entry = json!({"file": file, "read_only": read_only, "table": table.json});
                by_name.entry(table.id.name.clone()).or_insert(entry);
            }
        }
        by_name
    };
    let protocols = PROTOCOLS.iter().map(|protocol| {
        let baud = protocol.line().baud;
        json!({"name": protocol.name(), "summary": protocol.summary(), "baud": baud})
    });
    Overview {
        revision: user.revision_with(setup_text),
        setup_file: setup.path.display().to_string(),
        problem: None,
        protocols: protocols.collect(),
        buses: section(Section::Buses),
        devices: section(Section::Devices),
        controls: section(Section::Controls),
        interlocks: section(Section::Interlocks),
        config_file,
    }
}

/// Turns TOML into JSON, and notes the lines that it passes.
struct Converter<'a> {
    text: &'a str,
    /// The offset of each `\n`.
    line_ends: Vec<usize>,
    lines: Vec<u32>,
}

impl Converter<'_> {
    fn table(&mut self, section: Section, name: String, value: &Spanned<DeValue<'_>>) -> Table {
        let json = self.json("", value);
        let mut lines = std::mem::take(&mut self.lines);
        lines.dedup();
        Table { id: TableId { section, name }, json, lines }
    }

    fn add_line(&mut self, span: Range<usize>) {
        self.lines.push(self.line_ends.partition_point(|end| *end < span.start) as u32 + 1);
    }

    /// The `id` of an interlock, as the rules spell it.
    fn id_of(&self, interlock: &Spanned<DeValue<'_>>) -> Option<String> {
        let id = interlock.get_ref().get("id")?;
        let typed = id.get_ref().as_str().or_else(|| self.text.get(id.span()))?;
        Some(typed.trim().to_ascii_lowercase())
    }

    /// A value that JSON cannot carry exactly becomes text as it was typed. The configuration takes
    /// a number in quotes too, so a table can be sent back as it came.
    fn json(&mut self, key: &str, value: &Spanned<DeValue<'_>>) -> Value {
        self.add_line(value.span());
        let typed = self.text.get(value.span()).unwrap_or_default();
        let exact = match value.get_ref() {
            DeValue::String(text) => Some(json!(text)),
            DeValue::Boolean(flag) => Some(json!(flag)),
            // A serial is hex digits, with or without 0x.
            DeValue::Integer(_) if key == "serial" => None,
            DeValue::Integer(integer) => {
                let number = i64::from_str_radix(integer.as_str(), integer.radix()).ok();
                number.filter(|number| number.unsigned_abs() <= MAX_EXACT_INTEGER).map(Value::from)
            }
            DeValue::Float(float) => {
                let number = float.as_str().parse::<f64>().ok();
                number.filter(|number| number.abs() <= MAX_EXACT_INTEGER as f64).map(Value::from)
            }
            DeValue::Datetime(_) => None,
            DeValue::Array(items) => Some(items.iter().map(|item| self.json(key, item)).collect()),
            DeValue::Table(table) => {
                let mut fields = Map::new();
                for (key, value) in table {
                    self.add_line(key.span());
                    fields.insert(key.get_ref().to_string(), self.json(key.get_ref(), value));
                }
                Some(fields.into())
            }
        };
        exact.unwrap_or_else(|| json!(typed))
    }
}
