//! Loads and saves the [`StoredState`].
//!
//! While its file cannot be read, the controller is served from an empty state. The gateway
//! restarts the bus once the file is readable, and what changed until then is merged into it.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{Name, Stored};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::state::StoredState;
use crate::context::{Context, Save};

pub(super) const SAVE_RETRY_DELAY: Duration = Duration::from_secs(60);

pub(super) struct Store {
    file: Stored<StoredState>,
    /// What was last loaded or saved.
    pub(super) saved: StoredState,
    /// When to repeat a save that failed.
    pub(super) retry_at: Option<Instant>,
    /// Whether there may be a file that could not be read.
    pub(super) is_unreadable: bool,
    /// A copy of the state while the file is unreadable. It survives a restart of the bus.
    pub(super) backup: Arc<Mutex<Option<StoredState>>>,
}

impl Store {
    pub(super) fn open(context: &Context, device: &Name) -> Self {
        let file = context.stored(device);
        let loaded = file.load();
        Self {
            is_unreadable: loaded.is_none() && file.may_be_outdated(),
            saved: loaded.unwrap_or_default(),
            retry_at: None,
            backup: context.kept_across_reloads(device),
            file,
        }
    }

    /// Starts a save if the state has changed, or if a failed save is due to be repeated.
    pub(super) fn save_if_needed(&mut self, state: &StoredState) -> Option<Save> {
        if self.retry_at.is_some_and(|at| at <= Instant::now()) {
            self.retry_at = None;
        } else if *state == self.saved {
            return None;
        }
        self.saved.clone_from(state);
        self.update_backup(state);
        Some(self.save_again())
    }

    /// Writes the last saved state, even if that was done before.
    pub(super) fn save_again(&self) -> Save {
        self.file.save(&self.saved)
    }

    pub(super) fn update_backup(&self, state: &StoredState) {
        *self.backup.lock() = self.is_unreadable.then(|| state.clone());
    }

    pub(super) fn mark_readable(&mut self) {
        self.is_unreadable = false;
        *self.backup.lock() = None;
    }
}
