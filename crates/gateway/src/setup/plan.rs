//! Checks a change, and makes the new file and configuration. It reads files, so it may block.

use std::sync::Arc;

use bus2mqtt_drivers::BusPlan;
use bus2mqtt_http::editing::{Change, Edit, Reason, Refusal, Section};
use bus2mqtt_model::{Hub, Name};
use bus2mqtt_settings::ConfigError;
use serde_json::{Map, Value};

use super::document::Document;
use super::listing::{Listing, TableId};
use super::messages::{Files, about, bad_key};
use super::permitted;
use super::running::Running;
use crate::config::Config;

/// Editing the file takes about forty times its size in memory.
const MAX_FILE_BYTES: usize = 512 * 1024;

/// A change that is valid as a whole.
pub(super) struct Plan {
    /// The new text of `setup.toml`.
    pub(super) text: Arc<str>,
    pub(super) config: Config,
    pub(super) revision: String,
    pub(super) warnings: Vec<String>,
}

/// `old_text` is what `setup.toml` has now, which may have been edited by hand.
pub(super) fn make(
    change: Change,
    running: &Running,
    old_text: &str,
    hub: &Hub,
) -> Result<Plan, Refusal> {
    let user = Listing::of(running.source.text(), running.source.path()).map_err(mend_first)?;
    let old_setup = Listing::of(old_text, &running.setup_path).map_err(mend_first)?;
    if change.if_match.is_some_and(|revisions| !revisions.contains(&user.revision_with(old_text))) {
        let message = "the set-up has changed since you loaded it; load it again, and repeat your \
                       change if it is still needed";
        return Err(Refusal::new(Reason::Outdated, message));
    }
    let (text, edited) = edit_text(old_text, change.edits, &user, &old_setup)?;
    let before = read_running(running)?;

    let setup = Listing::of(&text, &running.setup_path).map_err(mend_first)?;
    let files = Files { user: &user, setup: &setup };
    let source = running.source.with_setup(Some(text.clone()));
    let config = Config::read(source).map_err(|error| files.refusal(&error, &edited))?;
    check_next_start(&config)?;

    let mut warnings = review_implied_devices(&before.buses, &config.buses, hub)?;
    warnings.extend(new_warnings(&before, &config, &files, &edited));
    Ok(Plan { revision: user.revision_with(&text), text, config, warnings })
}

pub(super) fn mend_first(error: ConfigError) -> Refusal {
    Refusal::new(Reason::Conflict, format!("a file has a mistake, so mend that first: {error}"))
}

/// Returns the new text, and the tables that were edited.
fn edit_text(
    old_text: &str,
    edits: Vec<Edit>,
    user: &Listing,
    setup: &Listing,
) -> Result<(Arc<str>, Vec<TableId>), Refusal> {
    let mut document = Document::parse(old_text).map_err(|cause| {
        let path = setup.path.display();
        Refusal::new(Reason::Conflict, format!("{path} must be mended first: {cause}"))
    })?;
    let mut edited = Vec::new();
    for Edit { section, name, table } in edits {
        let id = TableId { section, name };
        let old = setup.find(&id);
        // A name that is in both files by mistake can be removed from ours.
        let removes_own = table.is_none() && old.is_some();
        if user.find(&id).is_some() && !removes_own {
            let path = user.path.display();
            let message = format!("{id} is in {path}, which the API never writes; change it there");
            return Err(about(&id, Reason::Conflict, message));
        }
        if let Some(table) = table {
            check_name(&id)?;
            let table = with_id(&id, table)?;
            permitted::check(&id, &table, setup)?;
            let old = old.map_or(&Value::Null, |old| &old.json);
            document.put(&id, &table, old).map_err(|bad| bad_key(&id, &bad.key, bad.cause))?;
        } else if removes_own {
            document.remove(&id);
        } else {
            let message = format!("there is no {} {:?}", section.singular(), shortened(&id.name));
            return Err(Refusal::new(Reason::Unknown, message));
        }
        edited.push(id);
    }
    let text = document.to_string();
    if text.len() > MAX_FILE_BYTES && text.len() > old_text.len() {
        let message = format!(
            "setup.toml would be over its limit of {} KiB; use a template, or put large devices \
             into the configuration file",
            MAX_FILE_BYTES / 1024
        );
        return Err(Refusal::new(Reason::Invalid, message));
    }
    Ok((text.into(), edited))
}

fn shortened(name: &str) -> String {
    name.chars().take(Name::MAX_LEN).collect()
}

fn check_name(id: &TableId) -> Result<(), Refusal> {
    if Name::is_valid(&id.name) {
        return Ok(());
    }
    let id = TableId { section: id.section, name: shortened(&id.name) };
    let message = format!(
        "the {} name {:?} must be 1 to {} of a-z, 0-9, _ and -; try `{}`",
        id.section.singular(),
        id.name,
        Name::MAX_LEN,
        Name::from(id.name.as_str())
    );
    Err(about(&id, Reason::Invalid, message))
}

/// An interlock has no name in its header, so its name becomes its `id`.
fn with_id(id: &TableId, table: Map<String, Value>) -> Result<Map<String, Value>, Refusal> {
    if id.section != Section::Interlocks {
        return Ok(table);
    }
    let is_same = match table.get("id") {
        None => true,
        Some(Value::String(typed)) => typed.trim().eq_ignore_ascii_case(&id.name),
        Some(other) => other.as_u64().is_some_and(|number| id.name == number.to_string()),
    };
    if !is_same {
        return Err(bad_key(id, "id", "it differs from the interlock's name; leave it out"));
    }
    let mut with_id = Map::from_iter([("id".to_owned(), id.name.as_str().into())]);
    with_id.extend(table);
    Ok(with_id)
}

/// Reads the running configuration again. That reads its template files too, and an edit of one
/// must not come into effect with a change that has nothing to do with it.
fn read_running(running: &Running) -> Result<Config, Refusal> {
    let config = Config::read((*running.source).clone()).map_err(mend_first)?;
    if !running.has_buses_of(&config) {
        let message = "a template file has been edited since the gateway loaded it; reload the \
                       gateway, and then repeat your change";
        return Err(Refusal::new(Reason::Conflict, message));
    }
    Ok(config)
}

/// The gateway goes on with the user's file as it was loaded, but a start reads it as it is now.
fn check_next_start(config: &Config) -> Result<(), Refusal> {
    let result = match config.source.edited() {
        Ok(None) => Ok(()),
        Ok(Some(source)) => Config::read(source).map(drop),
        Err(error) => Err(error),
    };
    result.map_err(|error| {
        let message = format!(
            "{} has been edited since the gateway loaded it, and the next start would fail; mend \
             it and reload the gateway first. The mistake: {error}",
            config.source.path().display()
        );
        Refusal::new(Reason::Conflict, message)
    })
}

/// A bus with no device table has a device of its own name, which goes with the first such table
/// and comes back with the last. Refuses to drop one that is online, and warns of the rest.
fn review_implied_devices(
    before: &[BusPlan],
    after: &[BusPlan],
    hub: &Hub,
) -> Result<Vec<String>, Refusal> {
    let mut warnings = Vec::new();
    for new in after {
        let bus = new.name();
        let Some(old) = before.iter().find(|old| old.name() == bus) else { continue };
        if new.has_implied_device() && !old.has_implied_device() {
            warnings.push(format!(
                "bus {bus} has no device table now, so it has one device named {bus}; remove the \
                 bus too if nothing is on it"
            ));
        }
        if !old.has_implied_device() || new.has_implied_device() {
            continue;
        }
        match new.successor_of_first_device(old) {
            Some(name) if name == bus => {}
            Some(name) => warnings.push(format!(
                "the device {bus} is now called {name}, so its topics and Home Assistant ids change"
            )),
            None if hub.device(bus).is_some_and(|device| device.is_online()) => {
                let message = format!(
                    "bus {bus} has a device with no table, which is also called {bus}. It is \
                     online, and this change would remove it. Add that device first, with a name \
                     of its own and only the key bus = \"{bus}\""
                );
                let id = TableId { section: Section::Buses, name: bus.to_string() };
                return Err(about(&id, Reason::Conflict, message));
            }
            None => warnings.push(format!(
                "the device {bus} is removed: it had no table, and a bus has such a device only \
                 while it has no other. To keep it, add it with a name of its own"
            )),
        }
    }
    Ok(warnings)
}

/// The warnings that the change has brought, and all about the tables that it has edited.
fn new_warnings(
    before: &Config,
    after: &Config,
    files: &Files<'_>,
    edited: &[TableId],
) -> Vec<String> {
    let mut warnings = Vec::new();
    for note in &after.notes.warnings {
        let is_new = !before.notes.warnings.iter().any(|old| old.message == note.message);
        let is_edited = files.table_of(note).is_some_and(|table| edited.contains(table));
        let warning = files.describe(note);
        if (is_new || is_edited) && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    if !after.buses.is_empty() {
        let old_warnings = before.bus_warnings();
        warnings.extend(after.bus_warnings().into_iter().filter(|it| !old_warnings.contains(it)));
    }
    warnings
}
