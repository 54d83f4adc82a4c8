//! Names that are safe in a topic, a URL and a Home Assistant id.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The name of a bus, device, entity or action. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct Name(Arc<str>);

impl Name {
    /// The longest name, in bytes.
    pub const MAX_LEN: usize = 64;

    /// Whether `text` matches `[a-z0-9_-]+` and is short enough.
    pub fn is_valid(text: &str) -> bool {
        (1..=Self::MAX_LEN).contains(&text.len()) && text.chars().all(is_allowed)
    }

    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name for people: `relay_board` is "Relay board".
    #[doc(hidden)]
    pub fn in_words(&self) -> String {
        let mut words = self.replace('_', " ");
        words[..1].make_ascii_uppercase();
        words
    }
}

fn is_allowed(c: char) -> bool {
    matches!(c, 'a'..='z' | '0'..='9' | '_' | '-')
}

/// Invalid characters become `_`, so that a name can never add a level or a wildcard to a topic.
impl From<&str> for Name {
    fn from(text: &str) -> Self {
        if Self::is_valid(text) {
            return Self(text.into());
        }
        if text.is_empty() {
            return Self("_".into());
        }
        let lowercase = text.chars().take(Self::MAX_LEN).map(|c| c.to_ascii_lowercase());
        let safe: String = lowercase.map(|c| if is_allowed(c) { c } else { '_' }).collect();
        Self(safe.into())
    }
}

impl From<String> for Name {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl PartialEq<str> for Name {
    fn eq(&self, other: &str) -> bool {
        self.as_str() == other
    }
}

impl PartialEq<&str> for Name {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_becomes_a_wildcard_or_a_level() {
        assert_eq!(Name::from("A/#+ é"), "a_____");
        assert_eq!(Name::from(""), "_");
    }
}
