//! Where settings come from: the file, the environment, and files that hold a secret.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use bus2mqtt_model::Secret;
use bus2mqtt_settings::{ConfigError, ConfigTable, Location, read_text};

/// The text of a configuration, with the environment that overrides it.
#[derive(Clone)]
pub struct Source {
    text: String,
    path: PathBuf,
    variables: Variables,
}

impl Source {
    /// Reads a file.
    pub fn of_file(path: &Path, variables: Variables) -> Result<Self, ConfigError> {
        let text = read_text(path).map_err(|mut error| {
            if !path.exists() {
                error.message += ", name the configuration with --config, or try `bus2mqtt demo`";
            }
            error
        })?;
        Ok(Self::of_text(text, path, variables))
    }

    /// `path` names the text in errors, and its relative paths start at that file's folder.
    pub fn of_text(
        text: impl Into<String>,
        path: impl Into<PathBuf>,
        variables: Variables,
    ) -> Self {
        Self { text: text.into(), path: path.into(), variables }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn variables(&self) -> &Variables {
        &self.variables
    }

    pub(super) fn parse(&self) -> Result<ConfigTable, ConfigError> {
        ConfigTable::parse(&self.text, &self.path)
    }
}

/// Environment variables. One that is empty counts as not set, as compose files leave them.
#[derive(Clone, Default)]
pub struct Variables {
    values: HashMap<String, String>,
    /// What to blame in place of a variable that a flag has set.
    flags: HashMap<&'static str, &'static str>,
}

impl Variables {
    /// Those that this process was started with.
    pub fn of_process() -> Self {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned())
        };
        Self { values: std::env::vars_os().map(text).collect(), flags: HashMap::new() }
    }

    /// Sets one on behalf of a command-line flag, which errors then name in its place.
    pub fn set(&mut self, name: &'static str, flag: &'static str, value: String) {
        self.values.insert(name.to_owned(), value);
        self.flags.insert(name, flag);
    }

    /// The value of one that is set.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Parses a variable, or else what the file says for `key`, and blames whichever it was.
    pub(super) fn parse<T>(
        &self,
        variable: &str,
        (table, key, typed): (&ConfigTable, &str, &str),
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, ConfigError> {
        match self.get(variable) {
            Some(value) => parse(value.trim()).map_err(|cause| {
                Location::of(self.flags.get(variable).unwrap_or(&variable)).error(cause)
            }),
            None => parse(typed.trim()).map_err(|cause| table.error(key, cause)),
        }
    }

    /// A secret from a variable, else from `key`, else from the file that `<key>_file` names.
    pub(super) fn secret(
        &self,
        variable: &str,
        (table, key, typed): (&ConfigTable, &str, Option<String>),
        file: Option<PathBuf>,
    ) -> Result<Option<Secret>, ConfigError> {
        let file_key = format!("{key}_file");
        let text = match (self.get(variable), typed, file) {
            (_, Some(_), Some(_)) => {
                return Err(table.error(&file_key, format!("give it or `{key}`, not both")));
            }
            (Some(value), ..) => value.to_owned(),
            (None, Some(typed), None) => typed,
            (None, None, Some(file)) => {
                let text = read_text(&self.locate(table, &file));
                let text = text.map_err(|error| table.error(&file_key, error.to_string()))?;
                text.trim_end_matches('\n').to_owned()
            }
            (None, None, None) => return Ok(None),
        };
        if text.is_empty() {
            return Err(table.error(if table.has(key) { key } else { &file_key }, "it is empty"));
        }
        Ok(Some(Secret::new(text)))
    }

    /// A relative path names one of systemd's credentials, or else a file beside the configuration.
    pub(super) fn locate(&self, table: &ConfigTable, file: &Path) -> PathBuf {
        let credential =
            self.get("CREDENTIALS_DIRECTORY").map(|folder| Path::new(folder).join(file));
        credential.filter(|path| path.exists()).unwrap_or_else(|| table.location().resolve(file))
    }

    /// A folder in RAM: the one that systemd has made for us, or else one for this user.
    pub(super) fn runtime_dir(&self) -> PathBuf {
        let systemd = self.get("RUNTIME_DIRECTORY").and_then(|folders| folders.split(':').next());
        let own = || format!("/dev/shm/bus2mqtt-{}", rustix::process::geteuid().as_raw());
        systemd.map_or_else(own, str::to_owned).into()
    }

    pub(super) fn state_dir(&self) -> PathBuf {
        let systemd = self.get("STATE_DIRECTORY").and_then(|folders| folders.split(':').next());
        let home = self.get("HOME").map(|home| Path::new(home).join(".local/state"));
        let states = self.get("XDG_STATE_HOME").map(PathBuf::from).or(home);
        systemd.map_or_else(
            || states.unwrap_or_else(|| "/var/lib".into()).join("bus2mqtt"),
            PathBuf::from,
        )
    }
}
