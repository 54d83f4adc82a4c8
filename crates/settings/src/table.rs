//! A table of a file, from which readers take their keys.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use bus2mqtt_model::Name;
use serde::de::{self, DeserializeOwned, Deserializer, Visitor};

use crate::error::{closest, suggest};
use crate::node::{self, Entry, Node};
use crate::scalar::{Entries, Mistake};
use crate::{ConfigError, Location, read_text};

/// A table of a file, from which readers take their keys.
#[derive(Clone, Debug)]
pub struct ConfigTable {
    location: Location,
    /// Its header without the brackets; empty for the file's own table.
    path: String,
    entries: Vec<Entry>,
    /// The keys that readers have asked for.
    known: Vec<&'static [&'static str]>,
    known_tables: Vec<&'static str>,
}

impl ConfigTable {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        Self::parse(&read_text(path)?, path)
    }

    /// Reads text; `file` names it in errors and anchors its relative paths.
    pub fn parse(text: &str, file: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let location = Location::of(file);
        Ok(Self::new(node::parse(text, &location)?, String::new(), location))
    }

    /// A table that the user did not write, whose mistakes are reported at `location`.
    pub fn empty(path: String, location: Location) -> Self {
        Self::new(Vec::new(), path, location)
    }

    fn new(entries: Vec<Entry>, path: String, location: Location) -> Self {
        Self { location, path, entries, known: Vec::new(), known_tables: Vec::new() }
    }

    /// Where it starts.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Whether it has no key at all.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether it has the key, taken or not.
    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    /// Where a key is; if it is missing, where the table starts.
    pub fn at(&self, key: &str) -> Location {
        self.location.on(self.entry(key).map_or(self.location.line, |entry| entry.line))
    }

    /// A mistake in a key, or in its absence.
    pub fn error(&self, key: &str, message: impl AsRef<str>) -> ConfigError {
        self.at(key).error(format!("`{key}`{}: {}", self.within(), message.as_ref()))
    }

    /// Takes the keys that are fields of the struct `T`. They may be taken more than once.
    pub fn take<T: DeserializeOwned>(&mut self) -> Result<T, ConfigError> {
        let taken = T::deserialize(Fields { own: self, parent: None });
        taken.map_err(|mistake| self.explain(mistake))
    }

    /// Like [`ConfigTable::take`], with `parent` supplying the keys that this table lacks.
    pub fn take_inheriting<T: DeserializeOwned>(
        &mut self,
        parent: &mut Self,
    ) -> Result<T, ConfigError> {
        T::deserialize(Fields { own: self, parent: Some(parent) }).map_err(|mistake| {
            let is_inherited = |line| parent.entries.iter().any(|entry| entry.line == line);
            match mistake.place {
                Some((_, line)) if is_inherited(line) => parent.explain(mistake),
                _ => self.explain(mistake),
            }
        })
    }

    /// Takes `[this.key]`, which is empty if it is missing.
    pub fn take_table(&mut self, key: &'static str) -> Result<Self, ConfigError> {
        let (path, location) = (self.path_to(key), self.at(key));
        match self.take_node(key) {
            None => Ok(Self::empty(path, location)),
            Some(Node::Table(entries)) => Ok(Self::new(entries, path, location)),
            Some(_) => Err(self.error(key, format!("write it as a table, [{path}]"))),
        }
    }

    /// Takes every `[this.key.<name>]`, in the order of the file.
    pub fn take_named_tables(
        &mut self,
        key: &'static str,
    ) -> Result<Vec<(Name, Self)>, ConfigError> {
        let path = self.path_to(key);
        let unnamed =
            format!("each {key} is a table with a name of its own, as in [{path}.my_{key}]");
        let entries = match self.take_node(key) {
            None => Vec::new(),
            Some(Node::Table(entries)) => entries,
            Some(_) => return Err(self.at(key).error(unnamed)),
        };
        let named = |entry: Entry| {
            let (name, location) = (Name::from(&*entry.key), self.location.on(entry.line));
            match entry.node {
                Node::Table(entries) if name == *entry.key => {
                    let table = Self::new(entries, format!("{path}.{name}"), location);
                    Ok((name, table))
                }
                Node::Table(_) => Err(location.error(format!(
                    "the {key} name {:?} must be 1 to {} of a-z, 0-9, _ and -; try `{name}`",
                    entry.key,
                    Name::MAX_LEN,
                ))),
                _ => Err(location.error(&unnamed)),
            }
        };
        entries.into_iter().map(named).collect()
    }

    /// Takes every `[[this.key]]`.
    pub fn take_list(&mut self, key: &'static str) -> Result<Vec<Self>, ConfigError> {
        let path = self.path_to(key);
        let misspelt =
            self.at(key).error(format!("write each one as [[{path}]], with two brackets"));
        let entries = match self.take_node(key) {
            None => Vec::new(),
            Some(Node::Array(entries)) => entries,
            Some(_) => return Err(misspelt),
        };
        let table = |entry: Entry| match entry.node {
            Node::Table(entries) => {
                Ok(Self::new(entries, format!("[{path}]"), self.location.on(entry.line)))
            }
            _ => Err(misspelt.clone()),
        };
        entries.into_iter().map(table).collect()
    }

    /// Fails on the first key that nobody took.
    pub fn finish(&self) -> Result<(), ConfigError> {
        let Some(entry) = self.entries.iter().find(|entry| !entry.is_taken) else { return Ok(()) };
        let mut known: Vec<&str> = self.known.concat();
        known.extend(&self.known_tables);
        known.sort_unstable();
        known.dedup();
        let (key, within) = (entry.key.escape_debug(), self.within());
        let message = format!("unknown key `{key}`{within}; {}", suggest(&entry.key, known));
        Err(self.location.on(entry.line).error(message))
    }

    /// Like [`ConfigTable::finish`], with some tables yet to be taken.
    pub fn finish_except(&mut self, later: &'static [&'static str]) -> Result<(), ConfigError> {
        self.claim(later);
        self.finish()
    }

    /// A hash of what it says, whatever its layout. Take it before any table is taken from it.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (&self.path, &self.entries).hash(&mut hasher);
        hasher.finish()
    }

    fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| *entry.key == *key)
    }

    fn take_node(&mut self, key: &'static str) -> Option<Node> {
        self.known_tables.push(key);
        let entry = self.entries.iter_mut().find(|entry| *entry.key == *key)?;
        entry.is_taken = true;
        Some(std::mem::replace(&mut entry.node, Node::Table(Vec::new())))
    }

    fn claim(&mut self, fields: &'static [&'static str]) {
        if !self.known.contains(&fields) {
            self.known.push(fields);
        }
        for entry in &mut self.entries {
            entry.is_taken |= fields.contains(&&*entry.key);
        }
    }

    fn path_to(&self, key: &str) -> String {
        if self.path.is_empty() { key.to_owned() } else { format!("{}.{key}", self.path) }
    }

    fn within(&self) -> String {
        if self.path.is_empty() { String::new() } else { format!(" in [{}]", self.path) }
    }

    fn explain(&self, mistake: Mistake) -> ConfigError {
        let within = self.within();
        if let Some((key, line)) = &mistake.place {
            let key = key.escape_debug();
            return self.location.on(*line).error(format!("`{key}`{within}: {mistake}"));
        }
        // A key that is missing was more likely misspelt than forgotten.
        let misspelt = mistake.missing.and_then(|missing| {
            let is_like =
                |entry: &&Entry| !entry.is_taken && closest(&entry.key, [missing]).is_some();
            let entry = self.entries.iter().find(is_like)?;
            let key = entry.key.escape_debug();
            let message = format!("unknown key `{key}`{within}; did you mean `{missing}`?");
            Some(self.location.on(entry.line).error(message))
        });
        misspelt.unwrap_or_else(|| self.location.error(format!("{mistake}{within}")))
    }
}

/// Gives a struct the entries that it has fields for.
struct Fields<'a> {
    own: &'a mut ConfigTable,
    parent: Option<&'a mut ConfigTable>,
}

impl<'de> Deserializer<'de> for Fields<'_> {
    type Error = Mistake;

    fn deserialize_struct<V: Visitor<'de>>(
        mut self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mistake> {
        self.own.claim(fields);
        if let Some(parent) = &mut self.parent {
            parent.claim(fields);
        }
        let inherited = self.parent.iter().flat_map(|parent| &parent.entries);
        let all =
            self.own.entries.iter().chain(inherited.filter(|entry| !self.own.has(&entry.key)));
        visitor.visit_map(Entries::new(all.filter(|entry| fields.contains(&&*entry.key))))
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Mistake> {
        Err(de::Error::custom("only a struct without flattened fields can be taken from a table"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
