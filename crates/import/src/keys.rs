//! Reads the keys of a hub or an entity, and names those that nobody has read.
//!
//! No message here holds a value, so none can give a secret away.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use crate::note::{Note, Notes, Place, label};
use crate::yaml::{Node, Value};

pub(crate) struct Keys<'a> {
    node: &'a Node,
    /// What it is called in notes, such as `sensor "Tank"`.
    subject: String,
    notes: &'a Notes,
    read: RefCell<HashSet<&'static str>>,
    /// For a spelling that was passed over, the one that was taken.
    replaced: RefCell<HashMap<&'static str, &'static str>>,
}

impl<'a> Keys<'a> {
    pub(crate) fn new(node: &'a Node, subject: String, notes: &'a Notes) -> Self {
        Self { node, subject, notes, read: RefCell::default(), replaced: RefCell::default() }
    }

    /// The keys of another map that belongs to the same subject.
    pub(crate) fn within(&self, node: &'a Node) -> Self {
        Self::new(node, self.subject.clone(), self.notes)
    }

    pub(crate) fn place(&self) -> &Place {
        &self.node.place
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.node.get(key).is_some()
    }

    /// Fails if a secret, a missing file or a single value stands in place of the keys.
    pub(crate) fn check_is_map(&self) -> Result<(), Note> {
        let cause = match self.node.value {
            Value::Map(_) => return Ok(()),
            Value::Secret { .. } => {
                "a secret stands in place of its keys, and is not printed; write the keys there, \
                 and import again"
            }
            Value::Unknown => {
                "its keys could not be read; see the other warning for this line, and import again"
            }
            _ => "it needs keys, each as `key: value`; mend it, and import again",
        };
        Err(self.place().note(cause))
    }

    /// The first of several spellings that has a value, or else the first.
    pub(crate) fn spelling<const N: usize>(&self, keys: [&'static str; N]) -> &'static str {
        let taken = keys.into_iter().find(|key| self.value_of(key).is_some());
        let taken = taken.unwrap_or(keys[0]);
        let others = keys.into_iter().filter(|key| *key != taken);
        self.replaced.borrow_mut().extend(others.map(|other| (other, taken)));
        taken
    }

    fn value_of(&self, key: &str) -> Option<&'a Node> {
        self.node.get(key).filter(|node| !matches!(node.value, Value::Null))
    }

    /// A key with nothing after it counts as absent.
    pub(crate) fn node(&self, key: &'static str) -> Option<&'a Node> {
        self.ignore(&[key]);
        self.value_of(key)
    }

    pub(crate) fn ignore(&self, keys: &[&'static str]) {
        self.read.borrow_mut().extend(keys);
    }

    pub(crate) fn error(&self, key: &str, cause: impl AsRef<str>) -> Note {
        self.node.get(key).unwrap_or(self.node).place.note(cause)
    }

    pub(crate) fn note(&self, key: &str, text: impl AsRef<str>) {
        let place = &self.node.get(key).unwrap_or(self.node).place;
        self.notes.add(place, format!("{}: {}", self.subject, text.as_ref()));
    }

    pub(crate) fn note_left_out(&self, cause: &Note) {
        self.notes.add(&cause.place, format!("{} is left out: {}", self.subject, cause.text));
    }

    /// For a key that the subject can do without: a mistake in it is only noted.
    pub(crate) fn optional<T>(&self, result: Result<Option<T>, Note>) -> Option<T> {
        result.unwrap_or_else(|cause| {
            let text = format!("{}: a key is left out: {}", self.subject, cause.text);
            self.notes.add(&cause.place, text);
            None
        })
    }

    pub(crate) fn read<T>(
        &self,
        key: &'static str,
        expected: &str,
        convert: impl Fn(&Node) -> Option<T>,
    ) -> Result<Option<T>, Note> {
        let Some(node) = self.node(key) else { return Ok(None) };
        let cause = match (convert(node), &node.value) {
            (Some(value), _) => return Ok(Some(value)),
            (None, Value::Secret { .. }) => {
                format!(
                    "`{key}` is a secret, which is not printed; write its value there, and \
                     import again"
                )
            }
            (None, _) => format!("`{key}` must be {expected}; mend it, and import again"),
        };
        Err(node.place.note(cause))
    }

    pub(crate) fn text(&self, key: &'static str) -> Result<Option<String>, Note> {
        self.read(key, "text", Node::text)
    }

    /// A name, a unit or a class.
    pub(crate) fn label(&self, key: &'static str) -> Option<String> {
        self.optional(self.text(key)).map(|text| label(&text)).filter(|text| !text.is_empty())
    }

    pub(crate) fn word(&self, key: &'static str) -> Result<Option<u16>, Note> {
        self.read(key, "a number from 0 to 65535", word_from)
    }

    pub(crate) fn required_word(&self, key: &'static str) -> Result<u16, Note> {
        self.word(key)?.ok_or_else(|| self.missing(key))
    }

    pub(crate) fn missing(&self, key: &str) -> Note {
        self.error(key, format!("`{key}` is missing; add it, and import again"))
    }

    /// One number or a list of them.
    pub(crate) fn words(&self, key: &'static str) -> Result<Option<Vec<u16>>, Note> {
        self.read(key, "one or more numbers from 0 to 65535", |node| {
            let words: Option<Vec<u16>> = node.items().iter().map(word_from).collect();
            words.filter(|words| !words.is_empty())
        })
    }

    pub(crate) fn float(&self, key: &'static str) -> Result<Option<f64>, Note> {
        self.read(key, "a number", Node::float)
    }

    pub(crate) fn flag(&self, key: &'static str) -> Result<Option<bool>, Note> {
        self.read(key, "true or false", |node| match node.text()?.to_lowercase().as_str() {
            "true" | "yes" | "on" | "enable" | "1" => Some(true),
            "false" | "no" | "off" | "disable" | "0" => Some(false),
            _ => None,
        })
    }

    pub(crate) fn choice(
        &self,
        key: &'static str,
        options: &[&'static str],
    ) -> Result<Option<&'static str>, Note> {
        self.read(key, &format!("one of {}", options.join(", ")), |node| {
            let text = node.text()?;
            options.iter().copied().find(|option| option.eq_ignore_ascii_case(text.trim()))
        })
    }

    /// A time in milliseconds, cut to `most`. The key counts in units of `unit` milliseconds.
    pub(crate) fn time(&self, key: &'static str, unit: u64, most: u64) -> Option<u64> {
        let number =
            self.read(key, "a number from 0", |node| node.float().filter(|number| *number >= 0.0));
        let number = self.optional(number)?;
        let time = (number * unit as f64).round() as u64;
        if time > most {
            let seconds = most / 1000;
            let cause = format!(
                "`{key}` is cut to {seconds} s, the most that the gateway takes; check that the \
                 device copes"
            );
            self.note(key, cause);
        }
        Some(time.min(most))
    }

    /// Names each key that was not read.
    pub(crate) fn finish(&self) {
        for (key, _) in self.node.entries() {
            if self.read.borrow().contains(key.as_str()) {
                continue;
            }
            if let Some(taken) = self.replaced.borrow().get(key.as_str()) {
                let cause = format!(
                    "`{key}` is left out, since `{taken}` takes its place; check that this is \
                     the one you mean"
                );
                self.note(key, cause);
                continue;
            }
            let advice = match key.as_str() {
                "min_value" | "max_value" | "zero_suppress" => {
                    "it shows a value that the device did not give; to blank readings outside a \
                     range, add `valid = [low, high]`"
                }
                "lazy_error_count" | "retries" | "retry_on_empty" | "close_comm_on_error" => {
                    "the gateway retries and reconnects by itself; there is nothing to do"
                }
                _ => "it has no meaning here; check its spelling and its indentation",
            };
            self.note(key, format!("`{}` is left out, since {advice}", label(key)));
        }
    }
}

fn word_from(node: &Node) -> Option<u16> {
    node.integer()?.try_into().ok()
}
