//! A state file is `{"version": …, "data": …}`. Older versions are migrated as they are read.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::rules;

/// The content of a state file.
#[derive(Deserialize)]
struct Envelope<'a> {
    version: u32,
    #[serde(borrow)]
    data: &'a RawValue,
}

/// The version that this release writes. Each document has its own, so that an older release can
/// still read those whose format has not changed.
fn newest_version(name: &str) -> u32 {
    if name == rules::DOCUMENT { 2 } else { 1 }
}

pub(super) fn file_name(document: &str) -> String {
    format!("{document}.json")
}

/// The name under which a document's damaged file is kept. `number` counts from 1.
pub(super) fn aside_name(document: &str, number: u32) -> String {
    format!("{}.damaged-{number}", file_name(document))
}

/// The document in a file of this name, if it is a state file.
pub(super) fn document_name(file: &str) -> Option<&str> {
    // In the add-on, the Supervisor keeps this file of its own in our folder.
    if file == "options.json" {
        return None;
    }
    file.strip_suffix(".json")
}

/// The content of a document's file.
pub(super) fn encode(name: &str, json: &str) -> String {
    format!("{{\"version\":{},\"data\":{json}}}\n", newest_version(name))
}

/// The document in a file's content, migrated to the newest version; or what is wrong with it.
pub(super) fn decode(name: &str, file: &[u8]) -> Result<String, String> {
    let Envelope { version, data } =
        serde_json::from_slice(file).map_err(|error| error.to_string())?;
    if version == newest_version(name) {
        Ok(data.get().to_owned())
    } else if name == rules::DOCUMENT && version == 1 {
        rules::migrate_version_1(data.get()).map_err(|error| error.to_string())
    } else {
        Err(format!("it has format {version}, of a newer release"))
    }
}
