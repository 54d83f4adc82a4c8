//! Errors in a configuration, and the places that they point to.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A line of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub(crate) file: Arc<Path>,
    /// The first line is 1. 0 means the file as a whole.
    pub(crate) line: u32,
}

impl Location {
    /// A file as a whole, or another source of settings such as an environment variable.
    pub fn of(file: impl AsRef<Path>) -> Self {
        Self { file: file.as_ref().into(), line: 0 }
    }

    /// The file.
    #[doc(hidden)]
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The line, from 1. It is 0 for the file as a whole.
    #[doc(hidden)]
    pub fn line(&self) -> u32 {
        self.line
    }

    pub(crate) fn with_line(&self, line: u32) -> Self {
        Self { file: self.file.clone(), line }
    }

    /// Makes an error at this location. The message should name the cause and the likely fix.
    pub fn error(&self, message: impl Into<String>) -> ConfigError {
        ConfigError { location: self.clone(), message: message.into() }
    }

    /// Resolves a path that was written in this file. A relative one starts at the file's folder.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        let folder = self.file.parent().unwrap_or(Path::new(""));
        // Collecting the components drops any `.` in the middle.
        folder.join(path).components().collect()
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => self.file.display().fmt(f),
            line => write!(f, "{}:{line}", self.file.display()),
        }
    }
}

/// A mistake in a file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{location}: {message}")]
#[non_exhaustive]
pub struct ConfigError {
    /// Where the mistake is.
    pub location: Location,
    /// What is wrong, and the likely fix.
    pub message: String,
}
