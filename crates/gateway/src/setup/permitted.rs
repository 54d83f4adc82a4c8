//! What the API may name: of paths only a serial port's, and of addresses only loopback.
//!
//! This is checked before the configuration is read, since reading it opens the files that it
//! names. No refusal depends on whether some other file exists.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Component, Path};

use bus2mqtt_bus::Port;
use bus2mqtt_drivers::templates;
use bus2mqtt_http::editing::{Refusal, Section};
use serde_json::{Map, Value};

use super::listing::{Listing, TableId};
use super::messages::bad_key;

/// Says why a key may not have this text.
type TextCheck = fn(&str) -> Result<(), String>;

/// Checks a table that a client has sent. What `setup.toml` has already may stay, since someone
/// with access to the file may have written it.
pub(super) fn check(
    id: &TableId,
    table: &Map<String, Value>,
    setup: &Listing,
) -> Result<(), Refusal> {
    let is_in_file = |keys: &[&str]| {
        let mut others = setup.tables.iter().filter(|other| other.id.section == id.section);
        others.any(|other| keys.iter().all(|key| other.json.get(key) == table.get(*key)))
    };
    for (key, value) in table {
        let (check_text, keys): (TextCheck, &[&str]) = match (id.section, key.as_str()) {
            (Section::Buses, "port") => (check_port, &["port"]),
            (Section::Buses, "share") => (check_share, &["share", "share_with", "share_writes"]),
            (Section::Buses | Section::Devices, "template") => (check_template, &["template"]),
            _ => continue,
        };
        if is_in_file(keys) {
            continue;
        }
        let Some(text) = value.as_str() else {
            return Err(bad_key(id, key, "it must be text, in quotes"));
        };
        check_text(text).map_err(|cause| bad_key(id, key, &cause))?;
    }
    Ok(())
}

fn check_template(name: &str) -> Result<(), String> {
    if name.contains(['/', '.']) {
        return Err("the API takes only the name of a built-in template, as /api/templates lists \
                    them. For a template file, put the device into the configuration file"
            .to_owned());
    }
    templates::text(name).map(drop)
}

fn check_share(typed: &str) -> Result<(), String> {
    let plain = typed.trim().trim_start_matches("tcp://").replace("localhost:", "127.0.0.1:");
    if plain.parse::<SocketAddr>().is_ok_and(|address| address.ip().to_canonical().is_loopback()) {
        return Ok(());
    }
    Err("the API can share a bus only on a loopback address, such as \"127.0.0.1:5020\". To share \
         it with other machines, put the bus into the configuration file"
        .to_owned())
}

/// Refuses any path but a serial port's. It may block.
pub(crate) fn check_port(typed: &str) -> Result<(), String> {
    match typed.parse()? {
        Port::Serial(path) if !is_serial_port(&path) => Err(format!(
            "{typed:?} is no serial port; give one that /api/setup/ports lists, such as \
             \"/dev/ttyUSB0\", or tcp://host:port"
        )),
        _ => Ok(()),
    }
}

fn is_serial_port(path: &Path) -> bool {
    // A path through `..` would tell whether the folder before it exists.
    if !path.is_absolute() || path.components().any(|part| part == Component::ParentDir) {
        return false;
    }
    match path.metadata() {
        Ok(metadata) => metadata.file_type().is_char_device() && is_tty(metadata.rdev()),
        Err(error) => error.kind() == ErrorKind::NotFound && may_be_unplugged(path),
    }
}

/// Goes by the device's number, since opening a device such as a watchdog has effects.
fn is_tty(device: u64) -> bool {
    let major = rustix::fs::major(device);
    let minor = rustix::fs::minor(device);
    match major {
        // Below 64 are the virtual consoles.
        4 => minor >= 64,
        // /dev/tty, /dev/console and /dev/ptmx, and the terminals that ptys replaced.
        2 | 3 | 5 => false,
        // Ptys, ttyACM, ttyUSB, and the UARTs of small boards.
        136..=143 | 166 | 188 | 204 => true,
        _ => {
            let class = std::fs::read_link(format!("/sys/dev/char/{major}:{minor}/subsystem"));
            class.is_ok_and(|class| class.ends_with("tty"))
        }
    }
}

/// Whether a device could appear at this path. Some folders in /dev hold ordinary files, and some
/// are links to other places.
fn may_be_unplugged(path: &Path) -> bool {
    const FOLDERS_OF_FILES: [&str; 3] = ["/dev/shm", "/dev/mqueue", "/dev/hugepages"];
    path.starts_with("/dev")
        && !FOLDERS_OF_FILES.iter().any(|folder| path.starts_with(folder))
        && !path.ancestors().skip(1).any(Path::is_symlink)
}
