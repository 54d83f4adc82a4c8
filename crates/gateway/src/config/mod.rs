//! The configuration file, checked as a whole.

mod http;
mod interlock;
mod mqtt;
mod source;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use bus2mqtt_drivers::{BusPlan, Outline, plan_buses};
use bus2mqtt_model::GATEWAY;
use bus2mqtt_settings::{ConfigError, suggest};
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

pub(crate) use self::http::Http;
pub use self::http::api_access;
pub use self::source::{Source, Variables};
use crate::clock::Zone;
use crate::diagnostics;
use crate::locations::{Locations, Target};
use crate::rules::RuleSet;

/// Where the configuration is unless `--config` names another.
pub const DEFAULT_PATH: &str = "/etc/bus2mqtt/config.toml";
const LONGEST_ID: usize = 64;

/// A configuration that is valid as a whole.
pub struct Config {
    pub(crate) source: Source,
    /// Whether the file has nothing but comments and white space.
    pub(crate) has_no_keys: bool,
    pub(crate) state_dir: PathBuf,
    pub(crate) runtime_dir: PathBuf,
    pub(crate) zone: Zone,
    pub(crate) mqtt: bus2mqtt_mqtt::Settings,
    pub(crate) http: Http,
    pub(crate) buses: Vec<BusPlan>,
    pub(crate) rules: RuleSet,
}

/// The configuration of bus2mqtt.
#[derive(Deserialize, JsonSchema)]
struct RootKeys {
    /// The base topic, the MQTT client id and the prefix of Home Assistant's ids. The default is bus2mqtt.
    #[schemars(pattern("^[a-z0-9-]+$"))]
    id: Option<String>,
    /// Where state is stored. The default is $STATE_DIRECTORY, else the XDG state folder.
    state_dir: Option<PathBuf>,
    /// The time zone of schedules, such as Europe/Berlin. The default is the system's.
    timezone: Option<String>,
}

impl Config {
    /// Reads a file, with the overrides of the environment. It opens no port and no socket.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::read(Source::of_file(path, Variables::of_process())?)
    }

    /// Runs `read` on another thread, since the disk may hang while the gateway must go on.
    pub async fn read_in_background(
        read: impl FnOnce() -> Result<Self, ConfigError> + Send + 'static,
    ) -> anyhow::Result<Self> {
        Ok(tokio::task::spawn_blocking(read).await??)
    }

    /// Checks a text, and reads the templates and secrets that it names.
    pub fn read(source: Source) -> Result<Self, ConfigError> {
        let mut root = source.parse()?;
        let variables = source.variables();
        let has_no_keys = root.is_empty();
        let keys: RootKeys = root.take()?;
        let id = keys.id.unwrap_or_else(|| "bus2mqtt".to_owned());
        if !(1..=LONGEST_ID).contains(&id.len())
            || !id.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '-'))
        {
            return Err(
                root.error("id", format!("{id:?} must be 1 to {LONGEST_ID} of a-z, 0-9 and -"))
            );
        }
        let timezone = keys.timezone.map(|name| {
            let unknown = |_| {
                format!(
                    "{name:?} is no time zone of this system; write one such as \"Europe/Berlin\""
                )
            };
            TimeZone::get(name.trim())
                .map_err(unknown)
                .map_err(|cause| root.error("timezone", cause))
        });
        let state_dir = match keys.state_dir {
            Some(path) if path.as_os_str().is_empty() => {
                return Err(root.error("state_dir", "it is empty"));
            }
            Some(path) => root.location().resolve(path),
            None => variables.state_dir(),
        };
        let mqtt = mqtt::read(id, &mut root, variables)?;
        let http = Http::read(&mut root, variables)?;
        let interlocks = root.take_list("interlock")?;
        // A misspelt table explains more than the mistakes that follow from it.
        root.finish_except(&["bus", "device"])?;
        let buses = plan_buses(&mut root)?;
        let mut rules = entity_rules(&buses)?;
        interlock::read_all(interlocks, &buses, &mut rules)?;
        check_gateway_ids(&buses, &rules)?;
        rules.locations = Locations::of(&buses);
        let zone = timezone.transpose()?.map_or_else(Zone::of_system, Zone::Configured);
        let runtime_dir = variables.runtime_dir();
        Ok(Self { source, has_no_keys, state_dir, runtime_dir, zone, mqtt, http, buses, rules })
    }

    /// Where the HTTP server is to listen.
    pub fn http_address(&self) -> SocketAddr {
        self.http.listen
    }

    /// The broker's URL.
    pub fn broker_url(&self) -> String {
        self.mqtt.url.to_string()
    }

    /// What is valid but will not work as the user may think.
    pub fn warnings(&self) -> Vec<String> {
        let overloaded = self.buses.iter().filter(|bus| bus.demand() > 1.0).map(|bus| {
            format!(
                "bus {} cannot carry its polls: they need {:.0}% of the line, so values will come \
                 slower than asked. Poll less often, or raise the baud rate",
                bus.name(),
                bus.demand() * 100.0
            )
        });
        let empty = self.buses.is_empty().then(|| {
            "there is no [bus.<name>] yet; `bus2mqtt scan` finds what to write".to_owned()
        });
        overloaded.chain(empty).collect()
    }

    /// How many buses, devices and interlocks it has, in words.
    pub fn summary(&self) -> String {
        let count = |count: usize, one: &str, many: &str| {
            format!("{count} {}", if count == 1 { one } else { many })
        };
        let devices = self.buses.iter().map(|bus| bus.devices().len()).sum();
        let (buses, devices) =
            (count(self.buses.len(), "bus", "buses"), count(devices, "device", "devices"));
        format!(
            "{buses}, {devices}, {}",
            count(self.rules.interlocks.len(), "interlock", "interlocks")
        )
    }
}

/// What a device may expose, if any bus has it or could discover it.
fn outline(buses: &[BusPlan], device: &str) -> Option<Outline> {
    let home = buses.iter().find(|bus| bus.devices().iter().any(|(name, _)| name == device));
    home.into_iter().chain(buses).find_map(|bus| bus.outline(device))
}

/// Checks the `[entity]` tables for what the drivers do not know of, and collects `max_on`.
fn entity_rules(buses: &[BusPlan]) -> Result<RuleSet, ConfigError> {
    let mut rules = RuleSet::default();
    for settings in buses.iter().flat_map(BusPlan::entities) {
        if let Some(class) = settings.class().filter(|class| !bus2mqtt_mqtt::is_known_class(class))
        {
            let known = suggest(class, bus2mqtt_mqtt::known_classes());
            return Err(settings
                .table
                .error("class", format!("Home Assistant has no class {class:?}; {known}")));
        }
        if let Some(limit) = settings.max_on {
            rules.max_on.insert(Target::new(&settings.device, &settings.entity), limit);
        }
    }
    Ok(rules)
}

/// A device named `bridge_…` could take a Home Assistant id of the gateway's own.
fn check_gateway_ids(buses: &[BusPlan], rules: &RuleSet) -> Result<(), ConfigError> {
    let own = diagnostics::entities(buses.iter().map(BusPlan::name), rules);
    for (bus, (device, location)) in
        buses.iter().flat_map(|bus| bus.devices().iter().map(move |it| (bus, it)))
    {
        let Some(rest) = device.strip_prefix(GATEWAY).and_then(|rest| rest.strip_prefix('_'))
        else {
            continue;
        };
        let entities = bus.outline(device).map(|outline| outline.entities).unwrap_or_default();
        if let Some(entity) = entities
            .iter()
            .find(|it| own.iter().any(|own| own.key == *format!("{rest}_{}", it.key)))
        {
            let key = &entity.key;
            return Err(location.error(format!("{device}/{key} and the gateway's {rest}_{key} would share a Home Assistant id; rename the device")));
        }
    }
    Ok(())
}

/// The JSON Schema of the file, from the types that read it.
pub fn schema() -> serde_json::Value {
    let settings =
        schemars::generate::SchemaSettings::draft07().with(|it| it.inline_subschemas = true);
    let generator = &mut settings.into_generator();
    let closed = |mut table: schemars::Schema| {
        table.insert("additionalProperties".to_owned(), false.into());
        table.to_value()
    };
    let (bus, device) = bus2mqtt_drivers::schema(generator);
    let mut root = closed(generator.root_schema_for::<RootKeys>());
    root["title"] = "bus2mqtt".into();
    for (key, table) in [
        ("mqtt", closed(mqtt::MqttKeys::json_schema(generator))),
        ("homeassistant", closed(mqtt::HomeAssistantKeys::json_schema(generator))),
        ("http", closed(http::HttpKeys::json_schema(generator))),
        ("bus", bus.to_value()),
        ("device", device.to_value()),
        (
            "interlock",
            json!({ "type": "array", "items": closed(interlock::InterlockKeys::json_schema(generator)) }),
        ),
    ] {
        root["properties"][key] = table;
    }
    root
}
