//! What the set-up routes and the gateway say to each other.

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

/// Reads and changes the set-up. A change goes on if its future is dropped.
pub trait Editor: Send + Sync {
    /// What is set up, and in which file.
    fn overview(&self) -> BoxFuture<'_, Result<Overview, Refusal>>;

    /// Checks, stores and applies a change, in this order.
    fn change(&self, change: Change) -> BoxFuture<'_, Result<Changed, Refusal>>;

    /// The built-in templates, as an array.
    fn templates(&self) -> BoxFuture<'_, Result<Value, Refusal>>;
}

/// A kind of table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    /// `[bus.<name>]`
    Buses,
    /// `[device.<name>]`
    Devices,
    /// `[control.<name>]`
    Controls,
    /// `[[interlock]]`
    Interlocks,
}

impl Section {
    /// Every section.
    pub const ALL: [Self; 4] = [Self::Buses, Self::Devices, Self::Controls, Self::Interlocks];

    /// Its name in routes and JSON.
    pub fn plural(self) -> &'static str {
        match self {
            Self::Buses => "buses",
            Self::Devices => "devices",
            Self::Controls => "controls",
            Self::Interlocks => "interlocks",
        }
    }

    /// Its key in a configuration.
    pub fn singular(self) -> &'static str {
        match self {
            Self::Buses => "bus",
            Self::Devices => "device",
            Self::Controls => "control",
            Self::Interlocks => "interlock",
        }
    }

    /// The section with this [`plural`](Self::plural).
    pub fn find(plural: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|section| section.plural() == plural)
    }
}

/// Edits that are made all together, or not at all.
pub struct Change {
    /// At most one for each table.
    pub edits: Vec<Edit>,
    /// If given, the set-up must have one of these revisions.
    pub if_match: Option<Vec<String>>,
}

/// Replaces or removes one table.
pub struct Edit {
    /// The kind of the table.
    pub section: Section,
    /// As the client sent it.
    pub name: String,
    /// `None` removes it.
    pub table: Option<Map<String, Value>>,
}

/// A change that is stored and applied.
#[derive(Debug, Serialize, ToSchema)]
pub struct Changed {
    /// Always true.
    pub ok: bool,
    /// The revision that the set-up has now.
    pub revision: String,
    /// What is valid, but may not work as you think.
    pub warnings: Vec<String>,
}

/// What is set up, and in which file.
#[derive(Debug, Serialize, ToSchema)]
pub struct Overview {
    /// Differs whenever a table differs. Send it in quotes as `If-Match`.
    pub revision: String,
    /// The path of the file that the API writes.
    pub setup_file: String,
    /// The path of the user's file, which the API never writes.
    pub config_file: String,
    /// Why `setup.toml` cannot be changed at present; null if nothing is known against it.
    pub problem: Option<String>,
    /// Each protocol as `{name, summary, baud}`.
    #[schema(value_type = Vec<Object>)]
    pub protocols: Vec<Value>,
    /// Each table by name, as `{file, read_only, table}`.
    #[schema(value_type = Object)]
    pub buses: Map<String, Value>,
    /// The same for devices.
    #[schema(value_type = Object)]
    pub devices: Map<String, Value>,
    /// The same for controls.
    #[schema(value_type = Object)]
    pub controls: Map<String, Value>,
    /// The same for interlocks, by `id` or else by number.
    #[schema(value_type = Object)]
    pub interlocks: Map<String, Value>,
}

/// Why nothing was changed.
#[derive(Debug)]
pub struct Refusal {
    /// Decides the status.
    pub reason: Reason,
    /// The cause and the next step.
    pub message: String,
    /// Such as `devices/meter`.
    pub table: Option<String>,
    /// The key within that table, or within one of its sub-tables.
    pub key: Option<String>,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The change has a mistake.
    Invalid,
    /// There is no such table to remove.
    Unknown,
    /// Something in one of the files stands against it.
    Conflict,
    /// The set-up has another revision by now.
    Outdated,
    /// Too many requests are waiting.
    Busy,
    /// The disk fails, or the gateway is stopping.
    Unavailable,
}

impl Refusal {
    /// One that is about no table in particular.
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), table: None, key: None }
    }
}
