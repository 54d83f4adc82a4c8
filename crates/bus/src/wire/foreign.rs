//! What the frames of another master mean for our own requests.

use bus2mqtt_model::FrameKind;
use tokio::time::Instant;

use super::state::Wire;
use crate::other_master::{MIN_REQUEST_LEN, RequestParser};

const PROBLEM_KEY: &str = "second master";

impl Wire {
    /// From now on, the requests that `parser` recognises are taken for another master's.
    pub(crate) fn watch_for_masters(&mut self, parser: RequestParser) {
        // Where we only listen, another master is expected, and the driver wants its frames.
        if !self.line.listen_only {
            self.other_master.parsers.push(parser);
        }
    }

    pub(super) fn on_foreign_request(&mut self, bytes: &[u8], now: Instant) {
        // It is most likely an echo that came too late, or that the configuration has ruled out.
        if self.outstanding.has_sent(bytes) && !self.other_master.is_present() {
            return self.on_noise(bytes);
        }
        let Some(request) = self.other_master.parse_request(bytes).message() else { return };
        self.other_master.record_request(request, self.line.timeout, now);
        self.on_foreign_frame(bytes, now);
    }

    pub(super) fn on_foreign_reply(&mut self, index: usize, bytes: &[u8], now: Instant) {
        self.other_master.record_reply(index, now);
        self.on_foreign_frame(bytes, now);
    }

    fn on_foreign_frame(&mut self, bytes: &[u8], now: Instant) {
        self.monitor.update(|status| status.record_busy(self.line.wire_time(bytes.len()), now));
        self.show(FrameKind::Unasked, bytes, false);
        self.monitor.set_problem(PROBLEM_KEY, self.other_master.problem());
        self.fail_outdated_writes();
    }

    /// Call this when the present run of noise has grown to `len` bytes.
    pub(super) fn check_for_damaged_request(&mut self, len: usize) {
        if self.other_master.is_present() && len >= MIN_REQUEST_LEN {
            self.other_master.record_damaged_request(self.line.timeout, self.last_byte_at);
            self.fail_outdated_writes();
        }
    }

    /// Forgets what is over, and returns when to call it again.
    pub(super) fn expire_other_master(&mut self, now: Instant) -> Option<Instant> {
        let was_present = self.other_master.is_present();
        self.other_master.expire(now);
        if was_present && !self.other_master.is_present() {
            self.monitor.set_problem(PROBLEM_KEY, None);
        }
        self.other_master.gone_at()
    }

    fn fail_outdated_writes(&mut self) {
        let last_write_at = self.other_master.last_write_at;
        for request in self.scheduler.remove_commands(|request| request.is_outdated(last_write_at))
        {
            request.fail_as_outdated();
        }
    }
}
