//! The tree of a parsed TOML file, with the line of each key.

use std::hash::{Hash, Hasher};

/// A TOML value.
#[derive(Clone, Debug)]
pub(crate) enum Node {
    /// Text, a number, a boolean or a time, as it was typed. Its type is decided when it is taken.
    Scalar(Box<str>),
    /// The keys of its entries are empty.
    Array(Vec<Entry>),
    Table(Vec<Entry>),
}

/// A key and its value, or an item of an array.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) key: Box<str>,
    pub(crate) node: Node,
    pub(crate) line: u32,
    /// Whether some part of the program knows this key.
    pub(crate) is_taken: bool,
}

/// Hashes the key and the value only, so that an entry that moves to another line hashes the same.
impl Hash for Entry {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
        match &self.node {
            Node::Scalar(text) => text.hash(state),
            Node::Array(entries) | Node::Table(entries) => entries.hash(state),
        }
    }
}
