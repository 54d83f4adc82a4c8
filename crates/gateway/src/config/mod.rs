//! The configuration: the user's file and `setup.toml`, checked as a whole.

mod add_on;
mod control;
mod devices;
mod http;
mod interlock;
mod link;
mod load;
mod mqtt;
mod schedule;
mod setup_file;
mod source;

use std::net::SocketAddr;
use std::path::PathBuf;

use bus2mqtt_drivers::{BusPlan, plan_tables};
use bus2mqtt_model::{GATEWAY, Name};
use bus2mqtt_settings::{ConfigError, ConfigTable, Notes};
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

pub use self::add_on::AddOn;
pub(crate) use self::http::Http;
pub use self::http::api_access;
pub use self::setup_file::SetupFile;
use self::setup_file::Tables;
pub(crate) use self::setup_file::{ReadError, SETUP_FILE, setup_text};
pub use self::source::{DEFAULT_PATH, Source, Variables};
use crate::clock::Zone;
use crate::diagnostics;
use crate::locations::{Locations, Target};
use crate::rules::RuleSet;

const DEFAULT_ID: &str = "bus2mqtt";
const MAX_ID_LEN: usize = 64;

/// A configuration that is valid as a whole.
pub struct Config {
    /// What it was read from.
    pub(crate) source: Source,
    /// Whether the file has nothing but comments and white space.
    pub(crate) has_no_keys: bool,
    pub(crate) state_dir: PathBuf,
    /// A folder in RAM, which outlasts a restart of the gateway but not of the machine.
    pub(crate) runtime_dir: PathBuf,
    pub(crate) zone: Zone,
    pub(crate) mqtt: bus2mqtt_mqtt::Settings,
    pub(crate) http: Http,
    pub(crate) buses: Vec<BusPlan>,
    pub(crate) rules: RuleSet,
    pub(crate) notes: Notes,
}

/// The configuration of bus2mqtt.
#[derive(Deserialize, JsonSchema)]
struct RootKeys {
    /// The default base topic, the MQTT client id and the prefix of Home Assistant's ids. The default is bus2mqtt.
    #[schemars(pattern("^[a-z0-9-]+$"))]
    id: Option<String>,
    /// Where state is stored. The default is $STATE_DIRECTORY, else the XDG state folder.
    state_dir: Option<PathBuf>,
    /// The time zone of schedules, such as Europe/Berlin. The default is the system's.
    timezone: Option<String>,
}

impl Config {
    /// Runs `read` on another thread, since the disk may hang while the gateway must go on.
    pub async fn read_in_background(
        read: impl FnOnce() -> Result<Self, ConfigError> + Send + 'static,
    ) -> anyhow::Result<Self> {
        Ok(tokio::task::spawn_blocking(read).await??)
    }

    /// Checks a configuration, and reads the templates and secrets that it names.
    pub fn read(source: Source) -> Result<Self, ConfigError> {
        let mut root = source.parse()?;
        let variables = source.variables();
        let has_no_keys = root.is_empty();
        let keys: RootKeys = root.take()?;
        let id = read_id(keys.id, &root)?;
        let state_dir = read_state_dir(keys.state_dir, &root, variables)?;
        let mut mqtt = mqtt::read(id, &mut root, variables)?;
        let http = Http::read(&mut root, variables)?;
        mqtt.dashboard_url.clone_from(&http.url);
        let mut tables = Tables::take(&mut root)?;
        let setup_text = source.setup().map_or("", |text| text);
        let mut setup = ConfigTable::parse(setup_text, state_dir.join(SETUP_FILE))?;
        tables.add_setup(&mut setup)?;
        let buses = plan_tables(tables.buses, tables.devices)?;
        let rules = read_rules(tables.interlocks, tables.controls, &buses)?;
        check_gateway_ids(&buses, &rules)?;
        let zone = read_zone(keys.timezone, &root)?;
        let runtime_dir = variables.runtime_dir();
        root.add_notes(setup.take_notes());
        let notes = root.take_notes();
        Ok(Self {
            source,
            has_no_keys,
            state_dir,
            runtime_dir,
            zone,
            mqtt,
            http,
            buses,
            rules,
            notes,
        })
    }

    /// Where the HTTP server is to listen.
    pub fn http_address(&self) -> SocketAddr {
        self.http.listen
    }

    /// Whether the set-up routes are on.
    pub fn is_setup_on(&self) -> bool {
        self.http.setup
    }

    /// The broker's URL.
    pub fn broker_url(&self) -> String {
        self.mqtt.url.to_string()
    }

    /// What is valid but will not work as the user may think.
    pub fn warnings(&self) -> Vec<String> {
        [self.notes.warning_lines(), self.bus_warnings()].concat()
    }

    /// The warnings that are about no line of a file.
    pub(crate) fn bus_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for bus in self.buses.iter().filter(|bus| bus.demand() > 1.0) {
            if let Some(device) = bus.limited_by_pause_of() {
                warnings.push(format!(
                    "bus {} cannot carry its polls: with its `pause`, {device} needs {:.0}% of the \
                     time, so its values will come slower than asked. Poll it less often",
                    bus.name(),
                    bus.demand() * 100.0
                ));
                continue;
            }
            warnings.push(format!(
                "bus {} cannot carry its polls: they need {:.0}% of the line, so values will come \
                 slower than asked. Poll less often, or raise the baud rate",
                bus.name(),
                bus.demand() * 100.0
            ));
        }
        if self.buses.is_empty() {
            let hint = if self.http.setup {
                "there is no [bus.<name>] yet; open the dashboard to find and add your devices"
            } else {
                "there is no [bus.<name>] yet; `bus2mqtt scan` finds what to write"
            };
            warnings.push(hint.to_owned());
        }
        warnings
    }

    /// What works and could be better, in one line for each file. Only `check` shows these.
    pub fn hints(&self) -> Vec<String> {
        self.notes.hint_lines()
    }

    /// How many buses, devices, interlocks and controls it has, in words.
    pub fn summary(&self) -> String {
        let device_count = self.buses.iter().map(|bus| bus.devices().len()).sum();
        let buses = count_in_words(self.buses.len(), "bus", "buses");
        let devices = count_in_words(device_count, "device", "devices");
        let interlocks = count_in_words(self.rules.interlocks.len(), "interlock", "interlocks");
        let mut summary = format!("{buses}, {devices}, {interlocks}");
        if !self.rules.controls.is_empty() {
            let controls = count_in_words(self.rules.controls.len(), "control", "controls");
            summary = format!("{summary}, {controls}");
        }
        summary
    }
}

fn count_in_words(count: usize, singular: &str, plural: &str) -> String {
    let noun = if count == 1 { singular } else { plural };
    format!("{count} {noun}")
}

fn read_id(typed: Option<String>, root: &ConfigTable) -> Result<String, ConfigError> {
    let id = typed.unwrap_or_else(|| DEFAULT_ID.to_owned());
    let has_valid_chars = id.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '-'));
    if !has_valid_chars || !(1..=MAX_ID_LEN).contains(&id.len()) {
        return Err(root.error("id", format!("{id:?} must be 1 to {MAX_ID_LEN} of a-z, 0-9 and -")));
    }
    Ok(id)
}

fn read_state_dir(
    typed: Option<PathBuf>,
    root: &ConfigTable,
    variables: &Variables,
) -> Result<PathBuf, ConfigError> {
    if let Some(add_on) = &variables.add_on {
        return Ok(add_on.state_dir(root));
    }
    match typed {
        Some(path) if path.as_os_str().is_empty() => Err(root.error("state_dir", "it is empty")),
        Some(path) => Ok(root.location().resolve(path)),
        None => Ok(variables.state_dir()),
    }
}

fn read_zone(typed: Option<String>, root: &ConfigTable) -> Result<Zone, ConfigError> {
    let Some(name) = typed else { return Ok(Zone::of_system()) };
    let Ok(zone) = TimeZone::get(name.trim()) else {
        let cause =
            format!("{name:?} is no time zone of this system; write one such as \"Europe/Berlin\"");
        return Err(root.error("timezone", cause));
    };
    Ok(Zone::Configured(zone))
}

/// Collects the `max_on` limits of the `[entity]` tables, and reads the interlocks and controls.
fn read_rules(
    interlocks: Vec<ConfigTable>,
    controls: Vec<(Name, ConfigTable)>,
    buses: &[BusPlan],
) -> Result<RuleSet, ConfigError> {
    let mut rules = RuleSet::default();
    for settings in buses.iter().flat_map(BusPlan::entities) {
        if let Some(limit) = settings.max_on {
            rules.max_on.insert(Target::new(&settings.device, &settings.entity), limit);
        }
    }
    interlock::read_all(interlocks, buses, &mut rules)?;
    control::read_all(controls, buses, &mut rules)?;
    rules.locations = Locations::of(buses);
    Ok(rules)
}

/// Refuses a device named `bridge_…` that would take a Home Assistant id of the gateway's own.
/// [`plan_tables`] cannot check this, because the gateway's entities depend on the interlocks.
fn check_gateway_ids(buses: &[BusPlan], rules: &RuleSet) -> Result<(), ConfigError> {
    let gateway_entities = diagnostics::entities(buses.iter().map(BusPlan::name), rules);
    for bus in buses {
        bus.check_ids_against(GATEWAY, &gateway_entities)?;
    }
    Ok(())
}

/// The JSON Schema of the file, from the types that read it.
pub fn schema() -> serde_json::Value {
    let mut settings = schemars::generate::SchemaSettings::draft07();
    settings.inline_subschemas = true;
    let generator = &mut settings.into_generator();
    let (bus, device) = bus2mqtt_drivers::schema(generator);
    let mut root = forbid_other_keys(generator.root_schema_for::<RootKeys>());
    root["title"] = "bus2mqtt".into();

    let tables = &mut root["properties"];
    tables["mqtt"] = forbid_other_keys(mqtt::MqttKeys::json_schema(generator));
    tables["homeassistant"] = forbid_other_keys(mqtt::HomeAssistantKeys::json_schema(generator));
    tables["http"] = forbid_other_keys(http::HttpKeys::json_schema(generator));
    tables["bus"] = bus.to_value();
    tables["device"] = device.to_value();
    let interlock = forbid_other_keys(interlock::InterlockKeys::json_schema(generator));
    tables["interlock"] = json!({ "type": "array", "items": interlock });
    let control = forbid_other_keys(control::ControlKeys::json_schema(generator));
    let names = tables["bus"]["propertyNames"].clone();
    tables["control"] =
        json!({ "type": "object", "propertyNames": names, "additionalProperties": control });
    root
}

fn forbid_other_keys(mut table: schemars::Schema) -> serde_json::Value {
    table.insert("additionalProperties".to_owned(), false.into());
    table.to_value()
}
