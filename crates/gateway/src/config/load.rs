//! Reads both files of a configuration, for a start and for `check`.

use std::io;
use std::path::{Path, PathBuf};

use bus2mqtt_model::DISK_TIMEOUT;
use bus2mqtt_settings::ConfigError;
use tokio::time::timeout;

use super::setup_file::{ReadError, SETUP_FILE, SetupFile, setup_text};
use super::source::{DEFAULT_PATH, Source, Variables};
use super::{Config, RootKeys, read_state_dir};

/// The state folder of the service, as the packages install it.
const SERVICE_STATE_DIR: &str = "/var/lib/bus2mqtt";

impl Config {
    /// Reads the files as `check` does, with the overrides of the environment. It opens no port
    /// and no socket, and makes no folder.
    pub fn load(path: &Path) -> Result<(Self, SetupFile), ConfigError> {
        let mut variables = Variables::of_process();
        // systemd tells the service its folder, but not someone who runs `check` in a shell.
        let is_services_file = path.canonicalize().ok().as_deref() == Some(Path::new(DEFAULT_PATH))
            || path == Path::new(DEFAULT_PATH);
        if is_services_file
            && variables.get("STATE_DIRECTORY").is_none()
            && Path::new(SERVICE_STATE_DIR).is_dir()
        {
            variables.set("STATE_DIRECTORY", "the service", SERVICE_STATE_DIR.to_owned());
        }
        let source = Source::of_file(path, variables)?;
        let setup_path = find_setup(&source)?;
        let read = std::fs::read(&setup_path);
        Self::with_setup_file(&source, setup_path, read)
    }

    /// Adds `setup.toml` to the user's file, for a start. If the disk fails or hangs, the gateway
    /// starts without it.
    pub async fn for_start(source: Source) -> Result<Self, ConfigError> {
        let path = find_setup(&source)?;
        let reading = async { tokio::task::spawn_blocking(|| std::fs::read(path)).await? };
        Self::for_start_with(source, reading).await
    }

    /// Like [`Config::for_start`], where `reading` gives the bytes of `setup.toml`.
    pub async fn for_start_with(
        source: Source,
        reading: impl Future<Output = io::Result<Vec<u8>>>,
    ) -> Result<Self, ConfigError> {
        let hangs = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer"));
        let read = timeout(DISK_TIMEOUT, reading).await.unwrap_or_else(hangs);
        let (config, _) = Self::with_setup_file(&source, find_setup(&source)?, read)?;
        Ok(config)
    }

    fn with_setup_file(
        source: &Source,
        path: PathBuf,
        read: io::Result<Vec<u8>>,
    ) -> Result<(Self, SetupFile), ConfigError> {
        let (text, file) = match setup_text(read, &path) {
            Ok(text) if text.is_empty() => (Some(text), SetupFile::Absent(path)),
            Ok(text) => (Some(text), SetupFile::Read(path)),
            Err(ReadError::Disk(error)) => (None, SetupFile::Unreadable(path, error)),
            Err(ReadError::Content(error)) => return Err(error),
        };
        match Self::read(source.with_setup(text)) {
            Ok(config) => Ok((config, file)),
            Err(mut error) => {
                if let SetupFile::Unreadable(path, cause) = file
                    && error.message.contains("there is no")
                {
                    let path = path.display();
                    error.message +=
                        &format!(". It may be in {path}, which cannot be read: {cause}");
                }
                Err(error)
            }
        }
    }
}

fn find_setup(source: &Source) -> Result<PathBuf, ConfigError> {
    let mut root = source.parse()?;
    let keys: RootKeys = root.take()?;
    Ok(read_state_dir(keys.state_dir, &root, source.variables())?.join(SETUP_FILE))
}
