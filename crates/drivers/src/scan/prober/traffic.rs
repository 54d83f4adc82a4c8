//! Records all that the line carries, while the prober waits for something.

use std::time::Duration;

use bus2mqtt_model::FrameKind;
use tokio::time::Instant;

use super::Prober;
use crate::Protocol;
use crate::scan::format::SerialFormat;
use crate::scan::found::Found;
use crate::scan::observations::{Candidate, recognise_on};
use crate::scan::probe::Sender;
use crate::scan::scope::usual_formats;

/// How long an adapter and the kernel may hold the bytes that they have received.
const HANDOVER_TIME: Duration = Duration::from_millis(60);

impl Prober {
    /// Runs `work` while it records the traffic. `None` if the scan stops or the port is lost first.
    pub(super) async fn run<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        if self.is_over() {
            return None;
        }
        let stop = self.stop.clone();
        self.run_to_end(stop.run_until_cancelled(work)).await.flatten()
    }

    /// Like [`Prober::run`], but it goes on when the scan stops.
    pub(super) async fn run_to_end<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = std::pin::pin!(work);
        let mut result = None;
        while result.is_none() && self.port_fault.is_none() {
            tokio::select! {
                biased;
                traffic = self.traffic.recv() => match traffic {
                    Some((kind, bytes)) => self.record(kind, &bytes),
                    None => self.port_fault = Some("the bus has stopped".to_owned()),
                },
                done = &mut work => result = Some(done),
                () = self.bus.port_changed() => {}
            }
            if let Some(fault) = self.bus.port_fault() {
                self.port_fault = Some(fault.to_string());
            }
        }
        result
    }

    fn record(&mut self, kind: FrameKind, bytes: &[u8]) {
        let now = Instant::now();
        if kind == FrameKind::Sent {
            self.statistics.requests += 1;
            self.last_bit_at = now + self.format.wire_time(bytes.len());
            return;
        }
        self.last_received_at = now;
        if let Some(replies) = &mut self.replies {
            replies.record(kind, bytes);
        }
        match kind {
            FrameKind::Echo => self.statistics.echoes += 1,
            FrameKind::Noise => self.statistics.record_noise(self.format, bytes),
            FrameKind::Reply => self.slowest_reply = self.slowest_reply.max(now - self.last_bit_at),
            _ => self.record_frame(bytes),
        }
    }

    fn record_frame(&mut self, frame: &[u8]) {
        if let Some((protocol, sender)) = recognise_on(self.enveloped, frame).message() {
            self.record_sender(protocol, sender, self.format_of(protocol, frame));
        }
    }

    /// The format in which a frame was sent. One that arrives just after a change may have been
    /// received before it, so it gets whichever of the two formats is likelier for its protocol.
    fn format_of(&self, protocol: &Protocol, frame: &[u8]) -> SerialFormat {
        let doubt = self.previous_format.wire_time(frame.len()) + HANDOVER_TIME;
        if self.format_since.elapsed() > doubt {
            return self.format;
        }
        let is_either = |usual: &_| [self.previous_format, self.format].contains(usual);
        usual_formats(protocol).into_iter().find(is_either).unwrap_or(self.format)
    }

    pub(super) fn record_sender(
        &mut self,
        protocol: &'static Protocol,
        sender: Sender,
        heard_at: SerialFormat,
    ) {
        match sender {
            Sender::Device(info) => self.candidates.push(Candidate {
                device: Found::new(protocol, info),
                heard_at,
                other_format: if heard_at == self.format {
                    self.previous_format
                } else {
                    self.format
                },
            }),
            Sender::Master => self.statistics.other_master = Some(protocol),
            Sender::Unknown => self.reports_missing_devices = true,
        }
    }
}
