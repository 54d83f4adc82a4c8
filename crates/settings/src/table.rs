//! One table of a configuration file.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bus2mqtt_model::Name;
use serde::de::{self, DeserializeOwned, Deserializer, Visitor};

use crate::deserialize::{DeserializeError, EntryAccess};
use crate::error::{ConfigError, Location};
use crate::node::{Entry, Node};
use crate::notes::Notes;
use crate::parse::parse;
use crate::suggest::{closest, suggest_key};
use crate::text::read_text;

/// One table of a configuration file. Each part of the program takes the keys that it knows, and
/// [`ConfigTable::finish`] reports any that are left. A value that was taken can be taken again; a
/// table that was taken is removed.
#[derive(Clone, Debug)]
pub struct ConfigTable {
    location: Location,
    /// Its header without the outer brackets, such as `bus.shed` or `[interlock]`. Empty for the
    /// top-level table.
    path: String,
    entries: Vec<Entry>,
    /// The fields of each struct that was taken. These are suggested for an unknown key.
    known_fields: Vec<&'static [&'static str]>,
    /// The keys that were taken as tables or lists of tables. These are suggested too.
    known_tables: Vec<&'static str>,
    /// Shared by all tables of one file.
    notes: Arc<Mutex<Notes>>,
}

impl ConfigTable {
    /// Reads a file, and returns its top-level table.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        Self::parse(&read_text(path)?, path)
    }

    /// Parses text as if it were the content of `file`. Errors name that file, and relative paths
    /// start at its folder.
    pub fn parse(text: &str, file: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let location = Location::of(file);
        Ok(Self::new(parse(text, &location)?, String::new(), location))
    }

    /// An empty table in place of one that the user left out. `path` is the header that it would
    /// have, and its errors are reported at `location`.
    pub fn empty(path: String, location: Location) -> Self {
        Self::new(Vec::new(), path, location)
    }

    fn new(entries: Vec<Entry>, path: String, location: Location) -> Self {
        let notes = Arc::default();
        Self { location, path, entries, known_fields: Vec::new(), known_tables: Vec::new(), notes }
    }

    /// A table within this one.
    fn child(&self, entries: Vec<Entry>, path: String, location: Location) -> Self {
        Self { notes: self.notes.clone(), ..Self::new(entries, path, location) }
    }

    /// Where the table starts.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Whether it has no key at all.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The header of its first sub-table, if it has sub-tables and no value of its own.
    #[doc(hidden)]
    pub fn only_sub_tables(&self) -> Option<String> {
        let mut header = self.path.clone();
        let mut entries = &self.entries;
        while let Some(Entry { key, node: Node::Table(inner), .. }) = entries.first()
            && entries.iter().all(|entry| matches!(entry.node, Node::Table(_)))
        {
            header = format!("{header}.{}", key.escape_debug());
            entries = inner;
        }
        (header != self.path).then_some(header)
    }

    /// The keys that nobody has taken so far.
    #[doc(hidden)]
    pub fn untaken_keys(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().filter(|entry| !entry.is_taken).map(|entry| &*entry.key)
    }

    /// Whether it has the key, taken or not.
    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    /// Where a key is, or where the table starts if the key is missing.
    pub fn at(&self, key: &str) -> Location {
        self.location.with_line(self.entry(key).map_or(self.location.line, |entry| entry.line))
    }

    /// Makes an error about a key, which may be one that is missing.
    pub fn error(&self, key: &str, message: impl AsRef<str>) -> ConfigError {
        self.at(key).error(format!("`{key}`{}: {}", self.in_table(), message.as_ref()))
    }

    /// Notes that a key will not work as the user wrote it. The file loads all the same.
    #[doc(hidden)]
    pub fn warn(&self, key: &str, message: impl AsRef<str>) {
        self.notes().warnings.push(self.error(key, message));
    }

    /// Notes that a key works, and could be better.
    #[doc(hidden)]
    pub fn hint(&self, key: &str, message: impl AsRef<str>) {
        self.notes().hints.push(self.error(key, message));
    }

    /// Adds the notes of a file that this one names.
    #[doc(hidden)]
    pub fn add_notes(&self, more: Notes) {
        let mut notes = self.notes();
        notes.warnings.extend(more.warnings);
        notes.hints.extend(more.hints);
    }

    /// Removes and returns what was noted on any table of this file.
    #[doc(hidden)]
    pub fn take_notes(&self) -> Notes {
        std::mem::take(&mut self.notes())
    }

    /// Takes the keys that are fields of the struct `T`. A key may be taken more than once.
    pub fn take<T: DeserializeOwned>(&mut self) -> Result<T, ConfigError> {
        let taken = T::deserialize(StructDeserializer { own: self, parent: None });
        taken.map_err(|error| self.to_config_error(&error))
    }

    /// Like [`ConfigTable::take`], with `parent` supplying the keys that this table lacks.
    pub fn take_inheriting<T: DeserializeOwned>(
        &mut self,
        parent: &mut Self,
    ) -> Result<T, ConfigError> {
        let error = match T::deserialize(StructDeserializer { own: self, parent: Some(parent) }) {
            Ok(taken) => return Ok(taken),
            Err(error) => error,
        };
        // The two tables may be in different files, so the line alone does not tell.
        let is_in_parent = error.position.as_ref().is_some_and(|position| {
            let entry = parent.entry(&position.key);
            !self.has(&position.key) && entry.is_some_and(|entry| entry.line == position.line)
        });
        let table = if is_in_parent { parent } else { self };
        Err(table.to_config_error(&error))
    }

    /// Takes `[this.key]`, which is empty if it is missing.
    pub fn take_table(&mut self, key: &'static str) -> Result<Self, ConfigError> {
        let path = self.path_to(key);
        let location = self.at(key);
        match self.take_node(key) {
            None => Ok(self.child(Vec::new(), path, location)),
            Some(Node::Table(entries)) => Ok(self.child(entries, path, location)),
            Some(_) => Err(self.error(key, format!("write it as a table, [{path}]"))),
        }
    }

    /// Takes every `[this.key.<name>]`, in the order of the file.
    pub fn take_named_tables(
        &mut self,
        key: &'static str,
    ) -> Result<Vec<(Name, Self)>, ConfigError> {
        let path = self.path_to(key);
        let needs_name =
            format!("each {key} is a table with a name of its own, as in [{path}.my_{key}]");
        let entries = match self.take_node(key) {
            None => Vec::new(),
            Some(Node::Table(entries)) => entries,
            Some(_) => return Err(self.at(key).error(needs_name)),
        };
        let mut tables = Vec::with_capacity(entries.len());
        for entry in entries {
            let location = self.location.with_line(entry.line);
            let Node::Table(entries) = entry.node else { return Err(location.error(needs_name)) };
            // `Name::from` changes whatever is not allowed in a name.
            let name = Name::from(&*entry.key);
            if name != *entry.key {
                return Err(location.error(format!(
                    "the {key} name {:?} must be 1 to {} of a-z, 0-9, _ and -; try `{name}`",
                    entry.key,
                    Name::MAX_LEN,
                )));
            }
            let table = self.child(entries, format!("{path}.{name}"), location);
            tables.push((name, table));
        }
        Ok(tables)
    }

    /// Takes every `[[this.key]]`.
    pub fn take_list(&mut self, key: &'static str) -> Result<Vec<Self>, ConfigError> {
        let path = self.path_to(key);
        let not_a_list =
            self.at(key).error(format!("write each one as [[{path}]], with two brackets"));
        let entries = match self.take_node(key) {
            None => Vec::new(),
            Some(Node::Array(entries)) => entries,
            Some(_) => return Err(not_a_list),
        };
        let mut tables = Vec::with_capacity(entries.len());
        for entry in entries {
            let Node::Table(entries) = entry.node else { return Err(not_a_list) };
            let location = self.location.with_line(entry.line);
            tables.push(self.child(entries, format!("[{path}]"), location));
        }
        Ok(tables)
    }

    /// Fails if a key was not taken, and suggests what it was meant to be.
    pub fn finish(&self) -> Result<(), ConfigError> {
        let Some(entry) = self.entries.iter().find(|entry| !entry.is_taken) else { return Ok(()) };
        let mut known: Vec<&str> = self.known_fields.concat();
        known.extend(&self.known_tables);
        known.sort_unstable();
        known.dedup();
        Err(self.unknown_key_error(entry, &suggest_key(&entry.key, known)))
    }

    /// Like [`ConfigTable::finish`], but allows the keys in `later`, which are yet to be taken.
    pub fn finish_except(&mut self, later: &'static [&'static str]) -> Result<(), ConfigError> {
        self.mark_taken(later);
        self.finish()
    }

    /// A hash of the keys and values, which comments and spacing do not change. Call this before
    /// taking any table from this one, because that removes its content.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (&self.path, &self.entries).hash(&mut hasher);
        hasher.finish()
    }

    /// Like [`ConfigTable::fingerprint`], as if the table did not have these keys.
    #[doc(hidden)]
    pub fn fingerprint_without(&self, keys: &[&str]) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.path.hash(&mut hasher);
        for entry in self.entries.iter().filter(|entry| !keys.contains(&&*entry.key)) {
            entry.hash(&mut hasher);
        }
        hasher.finish()
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| *entry.key == *key)
    }

    /// Marks a key as taken, and moves its value out.
    fn take_node(&mut self, key: &'static str) -> Option<Node> {
        self.known_tables.push(key);
        let entry = self.entries.iter_mut().find(|entry| *entry.key == *key)?;
        entry.is_taken = true;
        Some(std::mem::replace(&mut entry.node, Node::Table(Vec::new())))
    }

    fn mark_taken(&mut self, fields: &'static [&'static str]) {
        if !self.known_fields.contains(&fields) {
            self.known_fields.push(fields);
        }
        for entry in &mut self.entries {
            entry.is_taken |= fields.contains(&&*entry.key);
        }
    }

    fn path_to(&self, key: &str) -> String {
        if self.path.is_empty() { key.to_owned() } else { format!("{}.{key}", self.path) }
    }

    /// The part of a message that names this table, such as " in [bus.shed]".
    fn in_table(&self) -> String {
        if self.path.is_empty() { String::new() } else { format!(" in [{}]", self.path) }
    }

    fn to_config_error(&self, error: &DeserializeError) -> ConfigError {
        let in_table = self.in_table();
        if let Some(position) = &error.position {
            let key = position.key.escape_debug();
            let location = self.location.with_line(position.line);
            return location.error(format!("`{key}`{in_table}: {error}"));
        }
        // A missing key was more likely misspelt than forgotten.
        if let Some(missing) = error.missing_key
            && let Some(entry) = self.find_misspelling_of(missing)
        {
            return self.unknown_key_error(entry, &format!("did you mean `{missing}`?"));
        }
        self.location.error(format!("{error}{in_table}"))
    }

    fn find_misspelling_of(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| !entry.is_taken && closest(&entry.key, &[key]).is_some())
    }

    fn unknown_key_error(&self, entry: &Entry, advice: &str) -> ConfigError {
        let key = entry.key.escape_debug();
        let message = format!("unknown key `{key}`{}; {advice}", self.in_table());
        self.location.with_line(entry.line).error(message)
    }
}

/// Deserializes a struct from the entries that it has fields for, and marks those as taken.
struct StructDeserializer<'a> {
    own: &'a mut ConfigTable,
    parent: Option<&'a mut ConfigTable>,
}

impl<'de> Deserializer<'de> for StructDeserializer<'_> {
    type Error = DeserializeError;

    fn deserialize_struct<V: Visitor<'de>>(
        mut self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeserializeError> {
        self.own.mark_taken(fields);
        if let Some(parent) = &mut self.parent {
            parent.mark_taken(fields);
        }
        let parent_entries = self.parent.iter().flat_map(|parent| &parent.entries);
        let inherited = parent_entries.filter(|entry| !self.own.has(&entry.key));
        let all = self.own.entries.iter().chain(inherited);
        let wanted = all.filter(|entry| fields.contains(&&*entry.key));
        visitor.visit_map(EntryAccess::new(wanted))
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, DeserializeError> {
        Err(de::Error::custom("only a struct without flattened fields can be taken from a table"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
