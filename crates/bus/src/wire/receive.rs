//! What happens to received bytes.

use std::time::Duration;

use bus2mqtt_model::FrameKind;
use tokio::time::Instant;

use super::state::Wire;
use crate::Heard;
use crate::classifier::{FrameClass, FrameClassifier};

/// Once the line is silent, an unfinished frame is kept this long, or while a reply is awaited.
const FRAGMENT_TIMEOUT: Duration = Duration::from_millis(250);

impl Wire {
    pub(crate) fn receive(&mut self, bytes: &[u8], now: Instant) {
        self.echo.expire(now);
        self.outstanding.forget_expired(now);
        self.buffer.extend_from_slice(bytes);
        self.received += bytes.len() as u64;
        if now - self.last_byte_at >= self.line.max_pause() {
            self.in_noise = false;
        }
        self.last_byte_at = now;
        self.is_buffer_searched = false;
        self.silent_timeouts = 0;
        self.monitor.update(|status| status.bytes_received += bytes.len() as u64);
        self.decode(now);
    }

    /// Empties the buffer, before the line changes its format.
    pub(crate) fn flush_input(&mut self, now: Instant) {
        self.search_buffer(now);
        self.drop_fragment();
        self.waiting_since = None;
    }

    /// Deals with an unfinished frame whose rest does not come. Returns when to call it again.
    pub(super) fn handle_silence(&mut self, now: Instant) -> Option<Instant> {
        let silent_at = self.last_byte_at + self.line.max_pause();
        let drop_at = silent_at + FRAGMENT_TIMEOUT;
        if !self.is_buffer_searched && now >= silent_at {
            self.search_buffer(now);
        }
        let awaits_reply = self.outstanding.held_until().is_some_and(|until| until > now);
        if now >= drop_at && !awaits_reply {
            self.drop_fragment();
        }
        if self.buffer.is_empty() {
            return None;
        }
        [silent_at, drop_at].into_iter().find(|at| *at > now)
    }

    /// Counts what is left in the buffer as noise.
    pub(super) fn drop_fragment(&mut self) {
        if !self.buffer.is_empty() {
            let fragment = self.buffer.split();
            self.on_noise(&fragment);
        }
    }

    /// Looks for whole frames behind an unfinished one.
    fn search_buffer(&mut self, now: Instant) {
        self.is_buffer_searched = true;
        self.decode(now);
    }

    fn decode(&mut self, now: Instant) {
        loop {
            let classifier = FrameClassifier {
                echo: &self.echo,
                outstanding: &self.outstanding,
                subscriptions: &self.subscriptions,
                tap: self.tap.as_ref(),
                received: self.received,
                is_silent: self.is_buffer_searched,
            };
            let Some((class, bytes)) = classifier.decode(&mut self.buffer) else { return };
            match class {
                FrameClass::Noise => self.on_noise(&bytes),
                FrameClass::Echo(index) => self.on_echo(index, &bytes),
                FrameClass::Reply(index) => self.on_reply(index, &bytes, now),
                FrameClass::Late(index) => self.on_late_reply(index, &bytes, now),
                FrameClass::Unasked(index) => self.on_unasked(index, &bytes, now),
            }
            if class != FrameClass::Noise {
                self.in_noise = false;
                self.last_frame_at = self.last_byte_at;
            }
        }
    }

    fn on_noise(&mut self, noise: &[u8]) {
        if !self.in_noise {
            self.in_noise = true;
            self.noise_is_secret = false;
            self.monitor.update(|status| status.bad_frames += 1);
        }
        self.monitor.update(|status| status.noise_bytes += noise.len() as u64);
        // With several requests open, the noise is most likely the reply to the newest.
        if let Some(open) = self.outstanding.open.iter_mut().max_by_key(|open| open.sent_at) {
            open.request.heard = Heard::Noise;
        }
        if self.outstanding.expects_a_secret() || self.explainer.may_be_secret(noise) {
            self.noise_is_secret = true;
        }
        self.show(FrameKind::Noise, noise, self.noise_is_secret);
    }

    fn on_echo(&mut self, index: usize, bytes: &[u8]) {
        let echo = self.echo.record_echo(index);
        for open in &mut self.outstanding.open {
            if open.request.bytes == bytes && open.request.heard == Heard::Silence {
                open.request.heard = Heard::Echo;
            }
        }
        self.monitor.update(|status| status.echo = self.echo.is_present() == Some(true));
        self.show(FrameKind::Echo, bytes, echo.is_some_and(|echo| echo.is_secret));
    }

    fn on_reply(&mut self, index: usize, bytes: &[u8], now: Instant) {
        let open = self.outstanding.close(index);
        self.echo.record_reply(&open.request.bytes);
        // A reply proves that the request has left, even if the baud rate says that it has not.
        if self.last_bit_at == open.last_bit_at {
            self.last_bit_at = self.last_bit_at.min(now);
        }
        let reply_time = now.saturating_duration_since(open.last_bit_at);
        let latency = reply_time.saturating_sub(self.line.wire_time(bytes.len()));
        self.peer(open.request.peer).record_reply(latency);
        self.monitor.update(|status| {
            status.echo = self.echo.is_present() == Some(true);
            status.record_reply(now - open.sent_at);
            status.record_busy(open.line_time(now) + self.line.gap(), now);
        });
        self.show(FrameKind::Reply, bytes, open.options.secret);
        open.request.succeed(bytes.to_vec());
    }

    fn on_late_reply(&mut self, index: usize, bytes: &[u8], now: Instant) {
        let request = self.outstanding.timed_out.remove(index);
        self.peer(request.peer).record_reply(now - request.last_bit_at);
        self.monitor.update(|status| status.late_replies += 1);
        self.show(FrameKind::Late, bytes, request.options.secret);
    }

    fn on_unasked(&mut self, subscription: Option<usize>, bytes: &[u8], now: Instant) {
        self.monitor.update(|status| status.record_busy(self.line.wire_time(bytes.len()), now));
        self.show(FrameKind::Unasked, bytes, false);
        let Some(index) = subscription else { return };
        // A driver that cannot keep up with a babbling device loses frames, as the line might.
        let delivery = self.subscriptions[index].frames.try_send(bytes.to_vec());
        if delivery.is_err() {
            self.monitor.update(|status| status.bad_frames += 1);
        }
    }
}
