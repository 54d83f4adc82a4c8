//! Says where a mistake is by its table and key. Someone who uses the dashboard has never seen the
//! lines of `setup.toml`.

use bus2mqtt_http::editing::{Reason, Refusal};
use bus2mqtt_settings::ConfigError;

use super::listing::{Listing, TableId};

/// A refusal of one key of a table that the client has sent.
pub(super) fn bad_key(table: &TableId, key: &str, cause: &str) -> Refusal {
    let message = format!("`{}` in {table}: {cause}", key.escape_debug());
    Refusal { key: Some(key.to_owned()), ..about(table, Reason::Invalid, message) }
}

pub(super) fn about(table: &TableId, reason: Reason, message: String) -> Refusal {
    Refusal { table: Some(table.to_string()), ..Refusal::new(reason, message) }
}

/// The two files that a configuration was read from.
pub(super) struct Files<'a> {
    pub(super) user: &'a Listing,
    pub(super) setup: &'a Listing,
}

impl Files<'_> {
    /// `edited` are the tables of the change. A mistake in any other is one that the change causes.
    pub(super) fn refusal(&self, error: &ConfigError, edited: &[TableId]) -> Refusal {
        let mut message = self.describe(error);
        if let Some(table) = self.table_of(error).filter(|table| !edited.contains(table))
            && !error.message.contains(&self.setup.path.display().to_string())
        {
            // What it names was there until now, so it is no misspelling.
            let cause = message.split("; did you mean").next().unwrap_or_default();
            message = format!(
                "{table} needs what this change removes, renames or alters; change or remove that \
                 table first. It would fail with: {cause}"
            );
        }
        Refusal {
            reason: Reason::Invalid,
            message,
            table: self.table_of(error).map(TableId::to_string),
            key: key_of(&error.message).map(str::to_owned),
        }
    }

    pub(super) fn table_of(&self, error: &ConfigError) -> Option<&TableId> {
        let mut files = [self.setup, self.user].into_iter();
        let file = files.find(|file| file.path == error.location.file())?;
        file.table_on_line(error.location.line())
    }

    /// An error or a warning. A line of any other file than `setup.toml` stays in it.
    pub(super) fn describe(&self, error: &ConfigError) -> String {
        if error.location.file() != self.setup.path {
            return self.without_setup_lines(&error.to_string());
        }
        let message = self.without_setup_lines(&error.message);
        let Some(table) = self.table_of(error) else { return message };
        let header = format!("[{}.{}", table.section.singular(), table.name);
        if message.contains(&header) { message } else { format!("{table}: {message}") }
    }

    /// Replaces each `…/setup.toml:12` with the name of the table on that line.
    fn without_setup_lines(&self, message: &str) -> String {
        let file = format!("{}:", self.setup.path.display());
        let mut parts = message.split(&file);
        let mut result = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let rest = part.trim_start_matches(|c: char| c.is_ascii_digit());
            let line = part[..part.len() - rest.len()].parse().ok();
            match line.and_then(|line| self.setup.table_on_line(line)) {
                Some(table) => result += &format!("{table}{rest}"),
                None => result += &format!("{file}{part}"),
            }
        }
        result
    }
}

/// The settings crate starts each message about a key with that key.
fn key_of(message: &str) -> Option<&str> {
    let quoted = message.trim_start_matches("unknown key ").strip_prefix('`')?;
    let (key, rest) = quoted.split_once('`')?;
    (rest.starts_with(" in [") || rest.starts_with(" is missing")).then_some(key)
}
