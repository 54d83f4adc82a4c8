//! The error for a wrong setting.

/// A setting that cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SetupError {
    key: &'static str,
    message: String,
}

impl SetupError {
    pub(crate) fn new(key: &'static str, message: impl Into<String>) -> Self {
        Self { key, message: message.into() }
    }

    /// The key at fault: `id`, `prefix` of `[homeassistant]`, or one of `[mqtt]`.
    pub fn key(&self) -> &'static str {
        self.key
    }
}
