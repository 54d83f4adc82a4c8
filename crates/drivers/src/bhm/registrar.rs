//! The task that calls the roll and answers every 0xFA frame of one bus.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Bus, Lane, Listener};
use bus2mqtt_codec_bhm::{BhmParser, Cause, DeviceId, DeviceType, Frame, Identity, registers};
use bus2mqtt_codec_modbus::Table;
use bus2mqtt_model::Failure;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::keeper::Keeper;
use super::master::{Errand, Master};
use super::plan::BhmPlan;
use super::roster::Roster;
use crate::context::Context;
use crate::modbus::Slave;

const SECOND_MASTER: &str = "second_master";
const TABLE_FULL: &str = "table_full";
/// A second master that is not heard for this long is taken to be gone.
const RIVAL_GONE_AFTER: Duration = Duration::from_secs(3600);
/// How many of the devices that get no address raise an event.
const MOST_TURNED_AWAY: usize = 16;

pub(super) struct Registrar {
    master: Arc<Master>,
    keeper: Keeper,
    roster: Roster,
    /// The devices that lost their addresses to the configuration at the start.
    displaced: Vec<DeviceId>,
    turned_away: BTreeSet<DeviceId>,
    /// Set while there is a second master.
    rival_gone_at: Option<Instant>,
}

impl Registrar {
    /// Adds every device that is configured or stored to the hub, and spawns the tasks.
    pub(super) fn start(plan: &BhmPlan, context: &Context) {
        let (keeper, displaced) = Keeper::open(context, plan.claims.clone());
        let (master, errands) = Master::new(keeper.book().master(), &context.bus);
        let mut roster = Roster::new(plan, keeper.book(), &master, context);
        for (id, old) in &displaced {
            roster.report_move(*id, *old, keeper.book().entry(*id));
        }
        let displaced = displaced.into_iter().map(|(id, _)| id).collect();
        let (turned_away, rival_gone_at) = Default::default();
        let registrar = Self { master, keeper, roster, displaced, turned_away, rival_gone_at };
        context.spawn(registrar.run(context.bus.clone(), context.bus.listen(BhmParser), errands));
    }

    async fn run(
        mut self,
        mut bus: Bus,
        mut frames: Listener<BhmParser>,
        mut errands: mpsc::Receiver<Errand>,
    ) {
        self.greet(&bus).await;
        loop {
            tokio::select! {
                biased;
                () = bus.port_changed() => self.greet(&bus).await,
                Some(errand) = errands.recv() => match errand {
                    Errand::Forget(id, outcome) => drop(outcome.send(self.forget(id).await)),
                    Errand::Recheck => self.end_rivalry(),
                },
                () = until(self.keeper.retry_at()) => drop(self.keeper.store().await),
                () = until(self.rival_gone_at) => self.end_rivalry(),
                frame = frames.next() => self.take(frame).await,
            }
        }
    }

    /// For the start, and each time that the port is lost or back.
    async fn greet(&mut self, bus: &Bus) {
        let called = match bus.port_fault() {
            Some(fault) => Err(fault.to_string()),
            None => self.master.call_roll(Lane::Answer).await.map_err(|error| error.to_string()),
        };
        self.roster.report_port(called);
        self.keeper.store().await;
        // Newer devices ignore the roll call, and would never leave an address that is polled.
        self.displaced.retain(|id| !self.roster.is_online(*id));
        for id in &self.displaced {
            if let Some(entry) = self.keeper.book().entry(*id) {
                self.accept(*id, entry.address).await;
                self.roster.wake(*id);
            }
        }
    }

    async fn take(&mut self, frame: Frame) {
        let us = self.master.id;
        match frame {
            // The adapter's echo.
            Frame::RollCall { master: Identity { id: master, .. } }
            | Frame::Objection { master: Some(Identity { id: master, .. }), .. }
            | Frame::Accepted { master, .. }
            | Frame::Blink { master, .. }
                if master == us => {}
            Frame::Registration { cause: Cause::Asked, master, .. }
                if master != us && master != DeviceId::ANY_MASTER => {}
            Frame::Registration { cause, device, .. } => self.register(cause, device).await,
            // Whatever type it gives, only a device's answer to our roll call is aimed at us.
            Frame::Accepted { device: target, address, master_type, master } if target == us => {
                let device = Identity { address, device_type: master_type, id: master };
                self.register(Cause::Asked, device).await;
            }
            Frame::RollCall { master: rival } => {
                self.report_rival(Some(rival.id));
                let master = Some(Identity::calling(us));
                self.answer(Frame::Objection { target: rival.id, master }).await;
            }
            Frame::Objection { master, .. } => self.report_rival(master.map(|rival| rival.id)),
            Frame::Accepted { master, .. } | Frame::Blink { master, .. } => {
                self.report_rival(Some(master));
            }
            _ => {}
        }
    }

    async fn register(&mut self, cause: Cause, mut device: Identity) {
        // An answer to this id might give every device the same address.
        if device.id == DeviceId::EVERYONE {
            return;
        }
        let before = self.keeper.book().entry(device.id);
        if let Some(known) = before.filter(|known| known.device_type != device.device_type)
            && !self.roster.may_change_type(device.id)
        {
            device.device_type = known.device_type;
        }
        self.skip_addresses_in_use(device).await;
        let Some(entry) = self.keeper.enrol(device).await else {
            return self.turn_away(device).await;
        };
        self.accept(device.id, entry.address).await;
        self.roster.welcome(device.id, entry, before, cause);
    }

    /// While the stored book cannot be read, an address is tried before it is handed out. Its owner
    /// would answer our polls for the new device, and so never register again.
    async fn skip_addresses_in_use(&mut self, device: Identity) {
        while let Some(address) = self.keeper.doubtful_address_for(device) {
            let slave = Slave::new(self.master.link.bus(), address, true);
            let reply = slave.read(Lane::Confirm, Table::Holding, registers::FIRMWARE, 1).await;
            if reply.is_err() {
                return;
            }
            self.keeper.mark_in_use(address);
        }
    }

    async fn accept(&self, device: DeviceId, address: u8) {
        let (master_type, master) = (DeviceType::MASTER, self.master.id);
        self.answer(Frame::Accepted { device, address, master_type, master }).await;
    }

    async fn answer(&self, frame: Frame) {
        // It fails only with the port, and the roll call at its return makes up for that.
        let _ = self.master.tell(Lane::Answer, frame).await;
    }

    async fn turn_away(&mut self, Identity { id, device_type, .. }: Identity) {
        // Newer firmware would take the FF of this answer for its address.
        if self.roster.has_older_firmware(id, device_type) {
            self.answer(Frame::Full { device: id }).await;
        }
        let problem = "a device cannot register, since no address is left; call `forget` on \
                       devices that are gone, then cut the new one's power for a moment";
        self.roster.set_problem(TABLE_FULL, Some(problem.to_owned()));
        if self.turned_away.len() < MOST_TURNED_AWAY && self.turned_away.insert(id) {
            let details = json!({ "serial": id.to_string(), "type": device_type.to_string() });
            self.roster.event(TABLE_FULL, details);
        }
    }

    async fn forget(&mut self, id: DeviceId) -> Result<(), Failure> {
        self.keeper.forget(id).await?;
        self.roster.dismiss(id);
        self.turned_away.clear();
        self.roster.set_problem(TABLE_FULL, None);
        Ok(())
    }

    fn report_rival(&mut self, rival: Option<DeviceId>) {
        if self.rival_gone_at.replace(Instant::now() + RIVAL_GONE_AFTER).is_none() {
            let rival = rival.map(|id| id.to_string());
            let problem = format!(
                "a second master (id {}) is on the line, and may switch and readdress its \
                 devices; unplug it, then call `roll_call`",
                rival.as_deref().unwrap_or("unknown"),
            );
            self.roster.set_problem(SECOND_MASTER, Some(problem));
            self.roster.event(SECOND_MASTER, json!({ "master": rival }));
        }
    }

    fn end_rivalry(&mut self) {
        self.rival_gone_at = None;
        self.roster.set_problem(SECOND_MASTER, None);
    }
}

async fn until(time: Option<Instant>) {
    match time {
        Some(time) => tokio::time::sleep_until(time).await,
        None => std::future::pending().await,
    }
}
