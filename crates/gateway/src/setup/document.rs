//! Edits the text of `setup.toml`. What an edit leaves as it is keeps its comments and spelling.

use std::fmt;

use bus2mqtt_http::editing::Section;
use serde_json::{Map, Value as Json};
use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::listing::TableId;

const HEADING: &str = "\
# The buses, devices and rules that were set up in the dashboard or through the API.
# You may edit this file too. Then run `bus2mqtt check`, and reload the gateway.
";

pub(super) struct Document {
    /// The comments at the top. `toml_edit` would remove them along with the first table.
    heading: String,
    root: DocumentMut,
}

/// A value that TOML cannot hold.
pub(super) struct BadValue {
    pub(super) key: String,
    pub(super) cause: &'static str,
}

impl Document {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let text = if text.is_empty() { HEADING } else { text };
        let (heading, rest) = text.split_at(heading_len(text));
        let mut root: DocumentMut = rest.parse().map_err(|error: toml_edit::TomlError| {
            let offset = heading.len() + error.span().map_or(0, |span| span.start);
            let line = text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
            format!("on line {line}, {}; put this value in quotes", error.message().trim_end())
        })?;
        for section in Section::ALL {
            let key = section.singular();
            let Some(item) = root.get_mut(key) else { continue };
            // An inline section is written out, so that there is only one form to edit.
            let taken = std::mem::take(item);
            let written_out = match section {
                Section::Interlocks if taken.as_array().is_some_and(Array::is_empty) => {
                    Ok(ArrayOfTables::new().into())
                }
                Section::Interlocks => taken.into_array_of_tables().map(Item::ArrayOfTables),
                _ => taken.into_table().map(Item::Table),
            };
            *item = written_out.map_err(|_| format!("`{key}` has the wrong kind of brackets"))?;
        }
        Ok(Self { heading: heading.to_owned(), root })
    }

    /// Adds or replaces a table. `old` is what the file has for it so far, as JSON.
    pub(super) fn put(
        &mut self,
        id: &TableId,
        new: &Map<String, Json>,
        old: &Json,
    ) -> Result<(), BadValue> {
        if id.section == Section::Interlocks {
            let item = self.root.entry("interlock").or_insert(ArrayOfTables::new().into());
            let Some(list) = item.as_array_of_tables_mut() else { return Err(wrong_brackets(id)) };
            if let Some(table) = list.iter_mut().find(|table| has_id(table, &id.name)) {
                return update(table, new, old, Style::Inline);
            }
            let mut table = Table::new();
            update(&mut table, new, &Json::Null, Style::Inline)?;
            list.push(table);
            return Ok(());
        }
        let mut headless = Table::new();
        headless.set_implicit(true);
        let item = self.root.entry(id.section.singular()).or_insert(headless.into());
        let Some(section) = item.as_table_mut() else { return Err(wrong_brackets(id)) };
        set(section, &id.name, &Json::Object(new.clone()), old, Style::Headers)
    }

    pub(super) fn remove(&mut self, id: &TableId) {
        match self.root.get_mut(id.section.singular()) {
            Some(Item::ArrayOfTables(list)) => list.retain(|table| !has_id(table, &id.name)),
            Some(Item::Table(section)) => drop(section.remove(&id.name)),
            _ => {}
        }
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heading = self.heading.trim_end();
        let tables = self.root.to_string();
        let tables = tables.trim_start_matches('\n');
        if heading.is_empty() { f.write_str(tables) } else { write!(f, "{heading}\n\n{tables}") }
    }
}

/// The heading ends at the last empty line before the first table. A comment right above that table
/// belongs to the table.
fn heading_len(text: &str) -> usize {
    let mut heading_len = 0;
    let mut offset = 0;
    for line in text.split_inclusive('\n') {
        offset += line.len();
        match line.trim_ascii().chars().next() {
            None => heading_len = offset,
            Some('#') => {}
            Some(_) => return heading_len,
        }
    }
    text.len()
}

fn wrong_brackets(id: &TableId) -> BadValue {
    let cause = "setup.toml has the wrong kind of brackets for it; mend the file";
    BadValue { key: id.section.singular().to_owned(), cause }
}

fn has_id(interlock: &Table, id: &str) -> bool {
    let Some(value) = interlock.get("id").and_then(Item::as_value) else { return false };
    let typed = match value.as_str() {
        Some(text) => text.to_owned(),
        None => value.clone().decorated("", "").to_string(),
    };
    typed.trim().eq_ignore_ascii_case(id)
}

/// How a new sub-table is written.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Headers,
    Inline,
}

/// Makes `table`, which is `old` as JSON, into `new`.
fn update(
    table: &mut dyn TableLike,
    new: &Map<String, Json>,
    old: &Json,
    style: Style,
) -> Result<(), BadValue> {
    let keys: Vec<String> = table.iter().map(|(key, _)| key.to_owned()).collect();
    for key in keys.iter().filter(|key| !new.contains_key(*key)) {
        table.remove(key);
    }
    for (key, value) in new {
        set(table, key, value, &old[key], style)?;
    }
    Ok(())
}

fn set(
    table: &mut dyn TableLike,
    key: &str,
    new: &Json,
    old: &Json,
    style: Style,
) -> Result<(), BadValue> {
    match (table.get_mut(key), new) {
        (Some(_), _) if new == old => {}
        (Some(Item::Table(inner)), Json::Object(fields)) if !fields.is_empty() => {
            let style = if inner.is_dotted() { Style::Inline } else { style };
            update(inner, fields, old, style)?;
        }
        (Some(Item::Value(Value::InlineTable(inner))), Json::Object(fields))
            if !fields.is_empty() =>
        {
            update(inner, fields, old, Style::Inline)?;
        }
        (Some(Item::Value(value)), _) if !new.is_object() => {
            let comments = value.decor().clone();
            *value = to_value(key, new)?;
            *value.decor_mut() = comments;
        }
        (_, Json::Object(fields)) if style == Style::Headers => {
            let mut inner = Table::new();
            // A table of nothing but tables needs no header, but an empty one does.
            inner.set_implicit(!fields.is_empty());
            update(&mut inner, fields, &Json::Null, style)?;
            table.remove(key);
            table.insert(key, inner.into());
        }
        _ => {
            table.remove(key);
            table.insert(key, to_value(key, new)?.into());
        }
    }
    Ok(())
}

fn to_value(key: &str, json: &Json) -> Result<Value, BadValue> {
    let refuse = |cause| Err(BadValue { key: key.to_owned(), cause });
    match json {
        Json::Null => refuse("null is no value; leave the key out"),
        Json::Bool(flag) => Ok((*flag).into()),
        Json::String(text) => Ok(on_one_line(text)),
        Json::Number(number) => match (number.as_i64(), number.as_f64()) {
            (Some(integer), _) => Ok(integer.into()),
            // TOML's integers are signed, and the configuration takes a number in quotes too.
            _ if number.is_u64() => Ok(number.to_string().into()),
            (_, Some(float)) if float.abs() < i64::MAX as f64 => Ok(float.into()),
            _ => refuse("the number is over the limit of 64 bits"),
        },
        Json::Array(items) => {
            let mut array = Array::new();
            for item in items {
                array.push(to_value(key, item)?);
            }
            Ok(array.into())
        }
        Json::Object(fields) => {
            let mut table = InlineTable::new();
            update(&mut table, fields, &Json::Null, Style::Inline)?;
            Ok(table.into())
        }
    }
}

/// `toml_edit` would write text with line breaks on several lines, where it could pass for a table.
fn on_one_line(text: &str) -> Value {
    // Each of JSON's escapes is one of TOML's too. Only DEL needs one that JSON does not give it.
    let quoted = Json::from(text).to_string().replace('\u{7f}', "\\u007f");
    quoted.parse().unwrap_or_else(|_| text.into())
}
