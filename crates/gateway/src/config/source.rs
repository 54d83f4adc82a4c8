//! Where settings come from: the file, the environment, and files that hold a secret.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bus2mqtt_model::Secret;
use bus2mqtt_settings::{ConfigError, ConfigTable, Location, read_text};

use super::add_on::AddOn;

/// Where the configuration is unless `--config` names another.
pub const DEFAULT_PATH: &str = "/etc/bus2mqtt/config.toml";

/// The texts of the user's file and of `setup.toml`, with the environment that overrides them.
#[derive(Clone)]
pub struct Source {
    text: Arc<str>,
    path: PathBuf,
    /// Whether the text was read from `path`, where the user may have edited it since.
    is_from_file: bool,
    /// The text of `setup.toml`: empty if there is no such file, and `None` if it cannot be read.
    setup: Option<Arc<str>>,
    variables: Variables,
}

impl Source {
    /// Reads the user's file. The set-up is empty so far.
    pub fn of_file(path: &Path, variables: Variables) -> Result<Self, ConfigError> {
        // The add-on needs no file. Its text is not empty, since a reload refuses an empty one.
        if variables.add_on.is_some() && path.try_exists().is_ok_and(|exists| !exists) {
            return Ok(Self { is_from_file: true, ..Self::of_text("[http]\n", path, variables) });
        }
        let text = read_text(path).map_err(|mut error| {
            if !path.exists() {
                error.message += ", name the configuration with --config, or try `bus2mqtt demo`";
            }
            error
        })?;
        Ok(Self { is_from_file: true, ..Self::of_text(text, path, variables) })
    }

    /// `path` names the text in errors, and its relative paths start at that file's folder.
    pub fn of_text(
        text: impl Into<String>,
        path: impl Into<PathBuf>,
        variables: Variables,
    ) -> Self {
        let text: String = text.into();
        let setup = Some(Arc::default());
        Self { text: text.into(), path: path.into(), is_from_file: false, setup, variables }
    }

    /// The same with another text of `setup.toml`, or with `None` if that cannot be read.
    pub(crate) fn with_setup(&self, setup: Option<Arc<str>>) -> Self {
        Self { setup, ..self.clone() }
    }

    /// Reads the user's file again. `None` if it is unchanged.
    pub(crate) fn edited(&self) -> Result<Option<Self>, ConfigError> {
        if !self.is_from_file {
            return Ok(None);
        }
        let text = Self::of_file(&self.path, self.variables.clone())?.text;
        Ok((text != self.text).then(|| Self { text, ..self.clone() }))
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn setup(&self) -> Option<&Arc<str>> {
        self.setup.as_ref()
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

/// A key of the file that an environment variable overrides.
pub(super) struct OverridableKey<'a> {
    pub(super) table: &'a ConfigTable,
    pub(super) key: &'static str,
    pub(super) variable: &'static str,
}

/// Environment variables. One that is empty counts as not set, since Docker Compose passes unset
/// variables as empty ones.
#[derive(Clone, Default)]
pub struct Variables {
    values: HashMap<String, String>,
    /// For each variable that a command-line flag has set: the flag, which errors then name.
    flags: HashMap<&'static str, &'static str>,
    /// Set by the command `add-on`, and never by a variable.
    pub add_on: Option<AddOn>,
}

impl Variables {
    /// The variables that this process was started with.
    pub fn of_process() -> Self {
        let mut variables = Self::default();
        for (name, value) in std::env::vars_os() {
            let name = name.to_string_lossy().into_owned();
            variables.values.insert(name, value.to_string_lossy().into_owned());
        }
        variables
    }

    /// Sets a variable on behalf of a command-line flag, which errors then name in its place.
    pub fn set(&mut self, name: &'static str, flag: &'static str, value: String) {
        self.values.insert(name.to_owned(), value);
        self.flags.insert(name, flag);
    }

    /// The value of a variable, if it is set.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Parses the variable if it is set, or else the file's value. An error names the one that
    /// was used.
    pub(super) fn parse<T>(
        &self,
        OverridableKey { table, key, variable }: OverridableKey<'_>,
        in_file: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, ConfigError> {
        match self.get(variable) {
            Some(value) => {
                let set_by = self.flags.get(variable).unwrap_or(&variable);
                parse(value.trim()).map_err(|cause| Location::of(set_by).error(cause))
            }
            None => parse(in_file.trim()).map_err(|cause| table.error(key, cause)),
        }
    }

    /// A secret from the variable, else from the key, else from the file that `<key>_file` names.
    pub(super) fn secret(
        &self,
        OverridableKey { table, key, variable }: OverridableKey<'_>,
        in_file: Option<String>,
        secret_file: Option<PathBuf>,
    ) -> Result<Option<Secret>, ConfigError> {
        let file_key = format!("{key}_file");
        if in_file.is_some() && secret_file.is_some() {
            return Err(table.error(&file_key, format!("give it or `{key}`, not both")));
        }
        let text = if let Some(value) = self.get(variable) {
            value.to_owned()
        } else if let Some(value) = in_file {
            value
        } else if let Some(file) = secret_file {
            let path = self.find_file(table, &file);
            let text =
                read_text(&path).map_err(|error| table.error(&file_key, error.to_string()))?;
            text.trim_end_matches('\n').to_owned()
        } else {
            return Ok(None);
        };
        if text.is_empty() {
            let used_key = if table.has(key) { key } else { &file_key };
            return Err(table.error(used_key, "it is empty"));
        }
        Ok(Some(Secret::new(text)))
    }

    /// A relative path names one of systemd's credentials, or else a file beside the configuration.
    pub(super) fn find_file(&self, table: &ConfigTable, file: &Path) -> PathBuf {
        if let Some(folder) = self.get("CREDENTIALS_DIRECTORY") {
            let credential = Path::new(folder).join(file);
            if credential.exists() {
                return credential;
            }
        }
        table.location().resolve(file)
    }

    /// A folder in RAM: the one that systemd has made for us, or else one for this user.
    pub(super) fn runtime_dir(&self) -> PathBuf {
        if let Some(folder) = self.systemd_folder("RUNTIME_DIRECTORY") {
            return folder;
        }
        format!("/dev/shm/bus2mqtt-{}", rustix::process::geteuid().as_raw()).into()
    }

    /// Where state is stored if the configuration does not say.
    pub(super) fn state_dir(&self) -> PathBuf {
        if let Some(folder) = self.systemd_folder("STATE_DIRECTORY") {
            folder
        } else if let Some(state_home) = self.get("XDG_STATE_HOME") {
            Path::new(state_home).join("bus2mqtt")
        } else if let Some(home) = self.get("HOME") {
            Path::new(home).join(".local/state/bus2mqtt")
        } else {
            PathBuf::from("/var/lib/bus2mqtt")
        }
    }

    /// The first of the folders that systemd lists in a variable.
    fn systemd_folder(&self, variable: &str) -> Option<PathBuf> {
        self.get(variable)?.split(':').next().map(PathBuf::from)
    }
}
