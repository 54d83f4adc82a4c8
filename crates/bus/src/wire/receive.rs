//! What happens to received bytes.

use std::time::Duration;

use bus2mqtt_model::FrameKind;
use tokio::time::Instant;
use tokio_util::codec::Decoder;

use super::Wire;
use crate::Heard;
use crate::receiver::{Class, Receiver};

/// The beginning of a frame is dropped after this much more silence, unless a request is open.
const KEEP_FRAGMENT: Duration = Duration::from_millis(250);

impl Wire {
    pub(crate) fn receive(&mut self, bytes: &[u8], now: Instant) {
        self.echo.expire(now);
        self.outstanding.forget_ghosts(now);
        self.buffer.extend_from_slice(bytes);
        self.received += bytes.len() as u64;
        self.in_noise &= now - self.last_byte < self.line.silence();
        (self.last_byte, self.searched, self.unheard_timeouts) = (now, false, 0);
        self.monitor.update(|status| status.bytes_received += bytes.len() as u64);
        self.decode(false, now);
    }

    /// Deals with the beginning of a frame whose rest does not come, and says when to look again.
    pub(super) fn mind_silence(&mut self, now: Instant) -> Option<Instant> {
        let silent_at = self.last_byte + self.line.silence();
        if !self.searched && now >= silent_at {
            self.searched = true;
            self.decode(true, now);
        }
        let is_wanted = self.outstanding.open.iter().any(|open| open.hold_until > now);
        if now >= silent_at + KEEP_FRAGMENT && !is_wanted {
            self.drop_fragment();
        }
        let times = [silent_at, silent_at + KEEP_FRAGMENT];
        times.into_iter().find(|at| *at > now && !self.buffer.is_empty())
    }

    pub(super) fn drop_fragment(&mut self) {
        if !self.buffer.is_empty() {
            let fragment = self.buffer.split();
            self.skip(&fragment);
        }
    }

    fn decode(&mut self, is_silent: bool, now: Instant) {
        loop {
            let mut receiver = Receiver {
                echo: &self.echo,
                outstanding: &self.outstanding,
                subscriptions: &self.subscriptions,
                received: self.received,
            };
            let decode = if is_silent { Receiver::decode_eof } else { Receiver::decode };
            let Ok(Some((class, bytes))) = decode(&mut receiver, &mut self.buffer) else { return };
            match class {
                Class::Noise => {
                    self.skip(&bytes);
                    continue;
                }
                Class::Echo(index) => self.take_echo(index, &bytes),
                Class::Reply(index) => self.take_reply(index, &bytes, now),
                Class::Late(index) => self.take_late(index, &bytes, now),
                Class::Unasked(index) => self.take_unasked(index, &bytes, now),
            }
            (self.in_noise, self.last_frame) = (false, self.last_byte);
        }
    }

    fn skip(&mut self, noise: &[u8]) {
        let is_new_run = !std::mem::replace(&mut self.in_noise, true);
        self.monitor.update(|status| {
            status.bad_frames += u64::from(is_new_run);
            status.noise_bytes += noise.len() as u64;
        });
        // With several open, the noise is most likely a reply to the one that has the line.
        if let Some(open) = self.outstanding.open.iter_mut().max_by_key(|open| open.sent_at) {
            open.request.heard = Heard::Noise;
        }
        self.noise_is_secret &= !is_new_run;
        self.noise_is_secret |=
            self.outstanding.holds_a_secret() || self.explainer.may_be_secret(noise);
        self.show(FrameKind::Noise, noise, self.noise_is_secret);
    }

    fn take_echo(&mut self, index: usize, bytes: &[u8]) {
        let is_secret = self.echo.heard(index).is_some_and(|sent| sent.secret);
        for open in &mut self.outstanding.open {
            if open.request.bytes == bytes && open.request.heard == Heard::Silence {
                open.request.heard = Heard::Echo;
            }
        }
        self.monitor.update(|status| status.echo = self.echo.is_present() == Some(true));
        self.show(FrameKind::Echo, bytes, is_secret);
    }

    fn take_reply(&mut self, index: usize, bytes: &[u8], now: Instant) {
        let open = self.outstanding.answer(index);
        self.echo.overtaken(&open.request.bytes);
        // A reply proves that the request has left, whatever the baud rate would have it take.
        if self.sent_by == open.sent_by {
            self.sent_by = self.sent_by.min(now);
        }
        let took = now - open.sent_by.min(now);
        let latency = took.saturating_sub(self.line.wire_time(bytes.len()));
        self.peer(open.request.peer).heard(Some(latency));
        self.monitor.update(|status| {
            status.echo = self.echo.is_present() == Some(true);
            status.record_reply(now - open.sent_at);
            status.record_busy(open.line_time(now) + self.line.gap(), now);
        });
        self.show(FrameKind::Reply, bytes, open.options.secret);
        open.request.succeed(bytes.to_vec());
    }

    fn take_late(&mut self, index: usize, bytes: &[u8], now: Instant) {
        let ghost = self.outstanding.ghosts.remove(index);
        self.peer(ghost.peer).heard(Some(now - ghost.sent_by));
        self.monitor.update(|status| status.late_replies += 1);
        self.show(FrameKind::Late, bytes, ghost.options.secret);
    }

    fn take_unasked(&mut self, index: usize, bytes: &[u8], now: Instant) {
        self.monitor.update(|status| status.record_busy(self.line.wire_time(bytes.len()), now));
        self.show(FrameKind::Unasked, bytes, false);
        // A driver that cannot keep up with a babbling device loses frames, as the line might.
        if self.subscriptions[index].frames.try_send(bytes.to_vec()).is_err() {
            self.monitor.update(|status| status.bad_frames += 1);
        }
    }
}
