//! The task that calls the roll, and answers the registration frames (0xFA) of one bus.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Bus, Lane, Listener};
use bus2mqtt_codec_bhm::{BhmParser, Cause, DeviceId, Frame, Identity};
use bus2mqtt_model::Failure;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::master::{Master, RegistrarRequest};
use super::models::PRESENCE_READ;
use super::settings::BusSettings;
use super::slots::DeviceSlots;
use super::state::AddressStore;
use crate::context::Context;

// Each of these names both an event and a problem of the bus.
const SECOND_MASTER: &str = "second_master";
const TABLE_FULL: &str = "table_full";

/// A second master that is not heard for this long is taken to be gone.
const SECOND_MASTER_TIMEOUT: Duration = Duration::from_secs(3600);
/// A device registers only on a silent line. It may listen for 16 ms, and tries every 15 ms at most.
/// Its frame then takes 16 ms, and behind some adapters we see nothing of it before its end.
pub(super) const SILENCE_FOR_REGISTRATIONS: Duration = Duration::from_millis(55);
const MAX_TABLE_FULL_EVENTS: usize = 16;
const MAX_WAITING_REQUESTS: usize = 8;

pub(super) struct Registrar {
    master: Arc<Master>,
    addresses: AddressStore,
    slots: DeviceSlots,
    /// The devices that may not know their addresses yet: those that got new ones at the start,
    /// and those that are polled by their configuration alone.
    unconfirmed: BTreeMap<DeviceId, u8>,
    /// The devices that have had their `table_full` event.
    rejected: BTreeSet<DeviceId>,
    /// Set while there is a second master.
    second_master_expires_at: Option<Instant>,
}

impl Registrar {
    /// Adds every device that is configured or stored to the hub, and spawns the tasks.
    pub(super) fn start(settings: &BusSettings, context: &Context) {
        let (addresses, displaced) = AddressStore::open(context, settings.addresses.clone());
        let table = addresses.table();
        let (sender, requests) = mpsc::channel(MAX_WAITING_REQUESTS);
        let master = Arc::new(Master::new(table.master(), &context.bus, sender));
        let slots = DeviceSlots::start(settings, table, &master, context);
        let mut unconfirmed = BTreeMap::new();
        for device in displaced {
            let entry = table.entry(device.id);
            slots.report_displaced(device, entry);
            unconfirmed.extend(entry.map(|entry| (device.id, entry.address)));
        }
        for device in settings.devices.iter().filter(|device| device.settings.model.is_some()) {
            unconfirmed.extend(device.serial.zip(device.address));
        }
        let registrar = Self {
            master,
            addresses,
            slots,
            unconfirmed,
            rejected: BTreeSet::new(),
            second_master_expires_at: None,
        };
        context.bus.leave_silences(SILENCE_FOR_REGISTRATIONS);
        context.spawn(registrar.run(context.bus.clone(), context.bus.listen(BhmParser), requests));
    }

    async fn run(
        mut self,
        mut bus: Bus,
        mut frames: Listener<BhmParser>,
        mut requests: mpsc::Receiver<RegistrarRequest>,
    ) {
        self.handle_port_change(&bus).await;
        loop {
            tokio::select! {
                biased;
                () = bus.port_changed() => self.handle_port_change(&bus).await,
                Some(request) = requests.recv() => self.handle_request(request).await,
                () = sleep_until_set(self.addresses.retry_at()) => {
                    self.addresses.save().await;
                }
                () = sleep_until_set(self.second_master_expires_at) => self.clear_second_master(),
                frame = frames.next() => self.handle_frame(frame).await,
            }
        }
    }

    /// Runs at the start, and each time that the port is lost or back.
    async fn handle_port_change(&mut self, bus: &Bus) {
        let mut port_fault = bus.port_fault().map(|fault| fault.to_string());
        if port_fault.is_none() {
            let sent = self.master.send_roll_call(Lane::Answer).await;
            port_fault = sent.err().map(|error| error.to_string());
        }
        self.slots.bus_device.set_availability(port_fault.as_deref());
        self.addresses.save().await;

        // These are told their addresses unasked. Newer firmware ignores the roll call and registers
        // only once a minute, or never while another device is polled at its old address.
        self.unconfirmed.retain(|id, _| !self.slots.is_online(*id));
        for (&id, &address) in &self.unconfirmed {
            self.master.send_acceptance(Lane::Answer, id, address).await;
            self.slots.poll_now(id);
        }
    }

    async fn handle_request(&mut self, request: RegistrarRequest) {
        match request {
            RegistrarRequest::Forget { id, result } => {
                // The command may have stopped waiting.
                let _ = result.send(self.forget(id).await);
            }
            RegistrarRequest::ClearSecondMaster => self.clear_second_master(),
        }
    }

    async fn handle_frame(&mut self, frame: Frame) {
        let our_id = self.master.id;
        match frame {
            // The adapter's echo of our own frames.
            Frame::RollCall { master: Identity { id: master, .. } }
            | Frame::Objection { master: Some(Identity { id: master, .. }), .. }
            | Frame::Accepted { master, .. }
            | Frame::Blink { master, .. }
                if master == our_id => {}
            // An answer to another master's roll call.
            Frame::Registration { cause: Cause::Asked, master, .. }
                if master != our_id && master != DeviceId::ANY_MASTER => {}
            Frame::Registration { cause, device, .. } => self.register(device, cause).await,
            // A device whose type code is that of a master has answered our roll call. The frame
            // looks like an acceptance, but no master would send one to us.
            Frame::Accepted { device: target, address, master_type, master }
                if target == our_id =>
            {
                let device = Identity { address, device_type: master_type, id: master };
                self.register(device, Cause::Asked).await;
            }
            Frame::RollCall { master: other } => {
                self.report_second_master(Some(other.id));
                let master = Some(Identity::calling(our_id));
                self.send(Frame::Objection { target: other.id, master }).await;
            }
            Frame::Objection { master, .. } => {
                self.report_second_master(master.map(|other| other.id));
            }
            Frame::Accepted { master, .. } | Frame::Blink { master, .. } => {
                self.report_second_master(Some(master));
            }
            _ => {}
        }
    }

    async fn register(&mut self, mut device: Identity, cause: Cause) {
        // An answer to this id might give every device the same address.
        if device.id == DeviceId::EVERYONE {
            return;
        }
        let previous = self.addresses.table().entry(device.id);
        if let Some(previous) = previous
            && previous.device_type != device.device_type
        {
            let is_accepted = self.slots.record_type_change(device.id);
            if !is_accepted {
                device.device_type = previous.device_type;
            }
        }
        self.skip_addresses_in_use(device).await;
        let Some(entry) = self.addresses.assign(device).await else {
            return self.reject(device).await;
        };
        self.master.send_acceptance(Lane::Answer, device.id, entry.address).await;
        self.slots.record_registration(device.id, entry, previous, cause);
    }

    /// While the stored table cannot be read, an address is tried before it is given out. A device
    /// that has it already would answer our polls for the new one, and so never register again.
    async fn skip_addresses_in_use(&mut self, device: Identity) {
        while let Some(address) = self.addresses.address_to_check_for(device) {
            let reply = self.master.slave_at(address).read(Lane::Confirm, PRESENCE_READ).await;
            if reply.is_err() {
                return;
            }
            self.addresses.mark_in_use(address);
        }
    }

    async fn send(&self, frame: Frame) {
        // This fails only if the port is lost, and the roll call at its return makes up for that.
        let _ = self.master.send(Lane::Answer, frame).await;
    }

    /// For a device that registers when no address is left.
    async fn reject(&mut self, Identity { id, device_type, .. }: Identity) {
        // Newer firmware would take the 0xFF of this answer for its address.
        if self.slots.has_older_firmware(id, device_type) {
            self.send(Frame::Full { device: id }).await;
        }
        let problem = "a device cannot register, since no address is left; call `forget` on \
                       devices that are gone, then cut the new one's power for a moment";
        self.slots.bus_device.set_problem(TABLE_FULL, Some(problem.to_owned()));
        if self.rejected.len() < MAX_TABLE_FULL_EVENTS && !self.rejected.contains(&id) {
            self.rejected.insert(id);
            let details = json!({ "serial": id.to_string(), "type": device_type.to_string() });
            self.slots.bus_device.event(TABLE_FULL, details);
        }
    }

    async fn forget(&mut self, id: DeviceId) -> Result<(), Failure> {
        self.addresses.forget(id).await?;
        self.unconfirmed.remove(&id);
        self.slots.remove(id);
        self.rejected.clear();
        self.slots.bus_device.set_problem(TABLE_FULL, None);
        Ok(())
    }

    fn report_second_master(&mut self, id: Option<DeviceId>) {
        let was_reported = self.second_master_expires_at.is_some();
        self.second_master_expires_at = Some(Instant::now() + SECOND_MASTER_TIMEOUT);
        if was_reported {
            return;
        }
        let id = id.map(|id| id.to_string());
        let problem = format!(
            "a second master (id {}) is on the line, and may switch and readdress its devices; \
             unplug it, then call `roll_call`",
            id.as_deref().unwrap_or("unknown"),
        );
        self.slots.bus_device.set_problem(SECOND_MASTER, Some(problem));
        self.slots.bus_device.event(SECOND_MASTER, json!({ "master": id }));
    }

    fn clear_second_master(&mut self) {
        self.second_master_expires_at = None;
        self.slots.bus_device.set_problem(SECOND_MASTER, None);
    }
}

/// Sleeps for ever if `time` is not set.
async fn sleep_until_set(time: Option<Instant>) {
    match time {
        Some(time) => tokio::time::sleep_until(time).await,
        None => std::future::pending().await,
    }
}
