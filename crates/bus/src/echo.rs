//! Adapters that repeat what we send.
//!
//! The reply to a Modbus write is a copy of the request, so the first copy cannot be told from an
//! echo. Whether there is an echo is therefore learnt from the other requests.

use std::collections::VecDeque;

use bus2mqtt_codec::{Fault, Parsed};
use bytes::Bytes;
use tokio::time::Instant;

use crate::EchoMode;

/// An echo that is missing this often in a row has stopped; less often, it was damaged.
const MISSING_TO_FORGET: u8 = 3;
const MOST_AWAITED: usize = 4;

pub(crate) struct Echo {
    mode: EchoMode,
    present: Option<bool>,
    missing: u8,
    awaited: VecDeque<Sent>,
}

pub(crate) struct Sent {
    pub(crate) bytes: Bytes,
    pub(crate) is_like_its_reply: bool,
    pub(crate) secret: bool,
    pub(crate) until: Instant,
}

impl Echo {
    pub(crate) fn new(mode: EchoMode) -> Self {
        let present = (mode != EchoMode::Auto).then_some(mode == EchoMode::Always);
        Self { mode, present, missing: 0, awaited: VecDeque::new() }
    }

    /// `None` while it is not known.
    pub(crate) fn is_present(&self) -> Option<bool> {
        self.present
    }

    pub(crate) fn expect(&mut self, sent: Sent) {
        if self.mode == EchoMode::Never || (sent.is_like_its_reply && self.present == Some(false)) {
            return;
        }
        if self.awaited.len() == MOST_AWAITED {
            self.awaited.pop_front();
        }
        self.awaited.push_back(sent);
    }

    pub(crate) fn await_nothing(&mut self) {
        self.awaited.clear();
    }

    /// Whether `bytes` start with an awaited echo, and which.
    pub(crate) fn scan(&self, bytes: &[u8]) -> Parsed<usize> {
        let scan_one = |index: usize, sent: &Sent| match bytes {
            _ if bytes.starts_with(&sent.bytes) => {
                Parsed::Frame { len: sent.bytes.len(), message: index }
            }
            _ if sent.bytes.starts_with(bytes) => Parsed::Incomplete,
            _ => Parsed::Invalid(Fault::Start),
        };
        let awaited = self.awaited.iter().enumerate();
        awaited.fold(Parsed::Invalid(Fault::Start), |scan, (at, sent)| {
            scan.or_else(|| scan_one(at, sent))
        })
    }

    pub(crate) fn heard(&mut self, index: usize) -> Option<Sent> {
        let sent = self.awaited.remove(index)?;
        if !sent.is_like_its_reply {
            (self.present, self.missing) = (Some(true), 0);
        }
        Some(sent)
    }

    /// The reply to `request` is here, so its echo will not come.
    pub(crate) fn overtaken(&mut self, request: &[u8]) {
        if let Some(at) = self.awaited.iter().position(|sent| sent.bytes == request) {
            self.awaited.remove(at);
            self.missed();
        }
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        while self.awaited.pop_front_if(|sent| sent.until <= now).is_some() {
            self.missed();
        }
    }

    fn missed(&mut self) {
        self.missing = self.missing.saturating_add(1);
        if self.mode == EchoMode::Auto
            && (self.present.is_none() || self.missing >= MISSING_TO_FORGET)
        {
            self.present = Some(false);
        }
    }
}
