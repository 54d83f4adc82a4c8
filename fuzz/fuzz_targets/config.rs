//! A configuration file: its encoding, its TOML, and the tables of every bus and device.
#![no_main]

use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use bus2mqtt_drivers::plan_buses;
use bus2mqtt_settings::{ConfigError, ConfigTable, read_text};
use tempfile::NamedTempFile;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

/// A `template` is a path, and must not lead the fuzzer to the files of this machine.
fn may_name_a_real_file(text: &str) -> bool {
    let starts_a_string = |at: usize| text[..at].trim_end().ends_with(['"', '\'']);
    text.contains("..")
        || text.contains('\\')
        || text.match_indices('/').any(|(at, _)| starts_a_string(at))
}

fn read(data: &[u8]) -> Result<(), ConfigError> {
    FILE.as_file().write_all_at(data, 0).unwrap();
    FILE.as_file().set_len(data.len() as u64).unwrap();
    let text = read_text(FILE.path())?;
    // Nothing can lie under a file, so a relative path finds nothing.
    let mut root = ConfigTable::parse(&text, FILE.path().join("config.toml"))?;
    if may_name_a_real_file(&text) {
        return Ok(());
    }
    for plan in plan_buses(&mut root)? {
        assert!(plan.demand().is_finite());
        assert!(plan.devices().iter().all(|(name, _)| plan.outline(name).is_some()));
    }
    root.finish()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Err(error) = read(data) {
        let message = error.to_string();
        assert!(message.contains(FILE.path().to_str().unwrap()), "no file in {message:?}");
        assert!(!message.contains(char::is_control), "a control character in {message:?}");
    }
});
