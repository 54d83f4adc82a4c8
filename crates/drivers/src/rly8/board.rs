//! One board at work.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bus2mqtt_bus::Bus;
use bus2mqtt_codec_rly8::{Relay, Relays, Reply};
use bus2mqtt_model::{Arguments, DeviceHandle, Failure, Handler, Job, Json, Name, Value};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::describe::{self, relay_key};
use super::exchange::{Channel, Form};
use super::plan::{BoardPlan, Polarity};
use super::relays::RelayState;
use crate::identity::IdentityCheck;

/// What the boards of one bus share.
pub(super) struct Site {
    pub(super) form: Form,
    /// Whether the port is a TCP connection.
    pub(super) is_networked: bool,
    pub(super) bus: Name,
    /// Who has which address: as configured, or as changed since.
    pub(super) addresses: Mutex<BTreeMap<u8, Name>>,
}

pub(super) struct Board {
    pub(super) device: DeviceHandle,
    pub(super) site: Arc<Site>,
    /// For the relays, and for changes.
    pub(super) main: Channel,
    /// For reads that a board may never answer. To the bus this is another device, so they neither
    /// keep a command waiting nor count against the board.
    pub(super) side: Channel,
    pub(super) polarity: Polarity,
    pub(super) relays: Mutex<RelayState>,
    pub(super) identity: IdentityCheck,
    /// Whether an identity check has ended with no name.
    pub(super) has_ignored_name: AtomicBool,
    /// Name, version or IP address may have changed.
    pub(super) details_are_stale: Notify,
    /// What to tell the user if the board goes offline, after a change that may cause that.
    pub(super) if_lost: Mutex<Option<String>>,
}

impl Board {
    pub(super) fn new(device: DeviceHandle, bus: &Bus, plan: &BoardPlan, site: Arc<Site>) -> Self {
        let channel = |framing| Channel { form: site.form, link: bus.link(framing, plan.address) };
        Self {
            identity: IdentityCheck::new(&device, bus),
            has_ignored_name: AtomicBool::new(false),
            device,
            main: channel("rly8"),
            side: channel("rly8 settings"),
            site,
            polarity: plan.polarity,
            relays: Mutex::default(),
            details_are_stale: Notify::new(),
            if_lost: Mutex::default(),
        }
    }

    pub(super) fn describe(&self, firmware: Option<String>) {
        let mut description = describe::description();
        description.firmware = firmware;
        description.address = (self.site.form == Form::Binary).then(|| self.main.link.address());
        self.device.describe(description);
    }
}

/// Whether the board did as it was told.
pub(super) fn accepted(reply: &Reply) -> Result<(), Failure> {
    (*reply == Reply::Done).then_some(()).ok_or_else(|| Failure::refused("the board refused it"))
}

impl Handler for Board {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let relay = Relay::all().find(|relay| relay_key(*relay) == entity);
        let (relay, on) = relay.zip(value.as_bool()).ok_or_else(|| Failure::unknown(entity))?;
        self.switch(Relays::only(relay, on), job).await
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match action {
            "set_relays" => self.set_relays(arguments, job).await,
            "get_settings" => self.get_settings().await,
            "set_name" => self.set_name(arguments, job).await,
            "set_network" => self.set_network(arguments, job).await,
            "set_dhcp" => self.set_dhcp(arguments, job).await,
            "set_baud" => self.set_baud(arguments, job).await,
            "set_address" => self.set_address(arguments, job).await,
            "reboot" => self.reboot(job).await,
            _ => Err(Failure::unknown(action)),
        }
    }
}
