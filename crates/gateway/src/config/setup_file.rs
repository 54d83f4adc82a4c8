//! `setup.toml`, the second file of a configuration. It is in the state folder, and has the tables
//! that the API has made.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bus2mqtt_model::Name;
use bus2mqtt_settings::{ConfigError, ConfigTable, Location, decode_text};
use serde::Deserialize;

/// Its name in the state folder.
pub(crate) const SETUP_FILE: &str = "setup.toml";
/// A file with no key `format` has this one. A release that changes the meaning of what is stored
/// must write a higher number.
const FORMAT: u32 = 1;

/// The tables that either file may have.
pub(super) struct Tables {
    pub(super) buses: Vec<(Name, ConfigTable)>,
    pub(super) devices: Vec<(Name, ConfigTable)>,
    pub(super) controls: Vec<(Name, ConfigTable)>,
    pub(super) interlocks: Vec<ConfigTable>,
}

impl Tables {
    /// Takes them from the top-level table of a file, which must have nothing else left.
    pub(super) fn take(root: &mut ConfigTable) -> Result<Self, ConfigError> {
        let interlocks = root.take_list("interlock")?;
        let controls = root.take_named_tables("control")?;
        // Report a misspelt table first, since it may be the cause of errors in the buses.
        root.finish_except(&["bus", "device"])?;
        let buses = root.take_named_tables("bus")?;
        let devices = root.take_named_tables("device")?;
        Ok(Self { buses, devices, controls, interlocks })
    }

    /// Adds the tables of `setup.toml`. They go last, so that the user's interlocks keep their
    /// numbers.
    pub(super) fn add_setup(&mut self, root: &mut ConfigTable) -> Result<(), ConfigError> {
        check_root_keys(root)?;
        let setup = Self::take(root)?;
        if let Some(table) = setup.interlocks.iter().find(|table| !table.has("id")) {
            let cause = "it is missing, and an interlock in this file goes by it; add one";
            return Err(table.error("id", cause));
        }
        add_named("bus", &mut self.buses, setup.buses)?;
        add_named("device", &mut self.devices, setup.devices)?;
        add_named("control", &mut self.controls, setup.controls)?;
        self.interlocks.extend(setup.interlocks);
        Ok(())
    }
}

fn check_root_keys(root: &mut ConfigTable) -> Result<(), ConfigError> {
    #[derive(Deserialize)]
    struct Keys {
        format: Option<u32>,
    }
    let keys: Keys = root.take()?;
    if keys.format.is_some_and(|format| format > FORMAT) {
        let cause = "a newer release has written this file; install that release again";
        return Err(root.error("format", cause));
    }
    let users_keys = ["id", "state_dir", "timezone", "mqtt", "homeassistant", "http"];
    if let Some(key) = users_keys.into_iter().find(|key| root.has(key)) {
        let cause = "this file has only buses, devices, controls and interlocks; move it to the \
                     configuration file";
        return Err(root.error(key, cause));
    }
    Ok(())
}

fn add_named(
    kind: &str,
    tables: &mut Vec<(Name, ConfigTable)>,
    more: Vec<(Name, ConfigTable)>,
) -> Result<(), ConfigError> {
    for (name, table) in &more {
        if let Some((_, other)) = tables.iter().find(|(other_name, _)| other_name == name) {
            return Err(table.location().error(format!(
                "[{kind}.{name}] is at {} too; keep all of it in one file, or rename one",
                other.location()
            )));
        }
    }
    tables.extend(more);
    Ok(())
}

/// Why there is no text of `setup.toml`.
pub(crate) enum ReadError {
    Disk(io::Error),
    /// It was read, but is no text.
    Content(ConfigError),
}

/// The text of the file at `path`, from the result of reading it. No file is as an empty one.
pub(crate) fn setup_text(read: io::Result<Vec<u8>>, path: &Path) -> Result<Arc<str>, ReadError> {
    match read {
        Ok(bytes) => {
            decode_text(bytes, &Location::of(path)).map(Arc::from).map_err(ReadError::Content)
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Arc::default()),
        Err(error) => Err(ReadError::Disk(error)),
    }
}

/// What `check` found in the place of `setup.toml`.
pub enum SetupFile {
    /// There is none, or it is empty.
    Absent(PathBuf),
    /// It was checked along with the user's file.
    Read(PathBuf),
    /// The user's file was checked without it.
    Unreadable(PathBuf, io::Error),
}
