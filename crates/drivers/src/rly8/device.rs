//! A running board: what its polls and its commands share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_model::{DeviceHandle, Name};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::exchange::BoardLink;
use super::settings::{Form, Polarity};
use crate::identity::IdentityCheck;
use crate::polled::PolledDevice;

/// What the boards of one bus share.
pub(super) struct SharedLine {
    pub(super) form: Form,
    pub(super) is_tcp: bool,
    pub(super) bus: Name,
    /// Which board has which address: as configured, or as `set_address` has changed it.
    pub(super) addresses: Mutex<BTreeMap<u8, Name>>,
}

pub(super) struct Board {
    pub(super) handle: DeviceHandle,
    pub(super) line: Arc<SharedLine>,
    pub(super) link: BoardLink,
    pub(super) polarity: Polarity,
    pub(super) relays: Mutex<RelayState>,
    pub(super) identity: IdentityCheck,
    /// Whether the board has left a request for its name unanswered.
    pub(super) has_ignored_name: AtomicBool,
    /// Notified when the name, the version or the IP address may have changed.
    pub(super) details_are_stale: Notify,
    /// What to tell the user if the board goes offline, after a change that may cause that.
    pub(super) advice_if_lost: Mutex<Option<String>>,
}

#[derive(Default)]
pub(super) struct RelayState {
    /// The states that were last published.
    pub(super) known: Relays,
    /// The states that running commands ask for. One read is enough to believe a change to these.
    pub(super) awaited: Relays,
    /// The last command for each relay. `set_relays` can run beside a command for one relay.
    pub(super) last_commanded: Relays,
}

impl Board {
    pub(super) fn new(device: &PolledDevice, polarity: Polarity, line: Arc<SharedLine>) -> Self {
        Self {
            handle: device.handle.clone(),
            link: BoardLink::new(line.form, device.link.clone()),
            line,
            polarity,
            relays: Mutex::default(),
            identity: IdentityCheck::new(&device.handle, device.link.bus()),
            has_ignored_name: AtomicBool::new(false),
            details_are_stale: Notify::new(),
            advice_if_lost: Mutex::default(),
        }
    }
}
