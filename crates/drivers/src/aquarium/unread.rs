//! Serving a controller while its stored state cannot be read.
//!
//! The bus is started anew once the state can be read. What happened until then is newer than the
//! file, so it is kept in memory and laid over it.

use tokio::time::sleep;

use super::controller::{Controller, SAVE_AGAIN_AFTER};

impl Controller {
    /// Finds out whether there was no stored state after all: one that cannot be read cannot be
    /// replaced either. Returns once that is so.
    pub(super) async fn rule_out_unread_state(&self) {
        if !self.state.lock().run.is_stored_state_unread {
            return;
        }
        loop {
            let saving = self.stored.save(&self.state.lock().memory);
            if saving.await.is_ok() {
                break;
            }
            sleep(SAVE_AGAIN_AFTER).await;
        }
        let state = &mut *self.state.lock();
        state.run.is_stored_state_unread = false;
        *self.unstored.lock() = None;
        self.show(state, self.device.is_online());
        self.news.send_replace(());
    }
}
