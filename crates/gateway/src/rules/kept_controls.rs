//! Keeps what people have set on the controls of a `setup.toml` that cannot be read.
//!
//! The rules forget a control that is not configured. One that someone has disabled must not come
//! back enabled only because the gateway once started without its file.

use std::sync::Arc;

use bus2mqtt_model::{Storage, Stored};

use super::control::document::{DOCUMENT, Document};
use super::task::Rules;

/// The name of the stored document, which has the format of the controls' own.
const KEPT_DOCUMENT: &str = "controls-kept";

impl Rules {
    /// Copies the stored controls that are not running. Call this before the rules next save.
    pub(crate) fn keep_absent_controls(&self, storage: Arc<dyn Storage>) {
        let Some(stored) = Stored::<Document>::new(storage.clone(), DOCUMENT).load() else {
            return;
        };
        let kept_file = Stored::<Document>::new(storage, KEPT_DOCUMENT);
        let mut kept = kept_file.load().unwrap_or_default();
        for control in stored.controls {
            let is_running = self.engine.lock().controls.output_of(&control.name).is_some();
            if !is_running && kept.controls.iter().all(|other| other.name != control.name) {
                kept.controls.push(control);
            }
        }
        if !kept.controls.is_empty() {
            kept_file.save_in_background(&kept);
        }
    }

    /// Gives the controls their kept settings, now that the set-up is loaded.
    pub(crate) fn restore_kept_controls(&self, storage: Arc<dyn Storage>) {
        let kept_file = Stored::<Document>::new(storage, KEPT_DOCUMENT);
        let Some(kept) = kept_file.load().filter(|kept| !kept.controls.is_empty()) else { return };
        let mut engine = self.engine.lock();
        engine.restore_control_settings(&kept);
        engine.review_all_controls();
        engine.is_unsaved = true;
        drop(engine);
        self.save();
        kept_file.save_in_background(&Document::default());
        self.wake.notify_one();
    }
}
