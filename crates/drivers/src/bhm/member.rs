//! A device that has an address: what it is, and its commands.

use std::sync::Arc;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_bhm::registers::{self, Climate};
use bus2mqtt_codec_bhm::{DeviceId, DeviceType, Frame, Model};
use bus2mqtt_codec_modbus::{Exception, Table};
use bus2mqtt_model::{Arguments, Description, DeviceHandle, Failure, Handler, Job, Json, Value};
use tokio::sync::Notify;

use super::entities::{
    self, DEVICE_NAME, DEVICE_TYPE, FIRMWARE, FORGET, IDENTIFY, MANUFACTURER, ROLL_CALL,
};
use super::master::Master;
use super::output::Switch;
use super::settings::Settings;
use super::{poll, scenes};
use crate::freshness::{Expiry, Freshness, NO_EXPIRY};
use crate::modbus::slave::refusal;
use crate::modbus::{RawWrite, RegisterMap, Registers, Slave};

/// What is known of a device. One that does not register has neither serial nor type.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    pub(super) serial: Option<DeviceId>,
    pub(super) device_type: Option<DeviceType>,
    pub(super) address: u8,
    pub(super) model: Model,
}

impl Profile {
    /// Whether a device is one of the document's. Newer firmware has other type codes, or gives old
    /// ones to other models.
    pub(super) fn is_older(device_type: DeviceType, model: Model) -> bool {
        device_type.is_documented() && device_type.model() == model
    }
}

pub(super) struct Member {
    pub(super) device: DeviceHandle,
    pub(super) freshness: Freshness,
    pub(super) profile: Profile,
    pub(super) slave: Slave,
    pub(super) master: Arc<Master>,
    /// The registers that the user added.
    pub(super) map: Arc<RegisterMap>,
    pub(super) registers: Registers,
    pub(super) switch: Option<Switch>,
    /// Has everything read at once.
    pub(super) wake: Notify,
    daylight_above: u16,
}

impl Member {
    /// Describes the device, and takes its commands from now on.
    pub(super) fn serve(
        device: &DeviceHandle,
        profile: Profile,
        settings: &Settings,
        map: &Arc<RegisterMap>,
        master: &Arc<Master>,
        expiry: &Expiry,
    ) -> Arc<Self> {
        let slave = Slave::new(master.link.bus(), profile.address, true);
        let state_period = poll::period(profile.model, settings.poll);
        let added = map.clone();
        let freshness = expiry.watch(device, move |entity| {
            if let Some(period) = added.period_of(&entity.key) {
                return Some(period);
            }
            match entity.key.as_str() {
                DEVICE_TYPE => None,
                FIRMWARE | DEVICE_NAME => Some(NO_EXPIRY),
                _ => Some(state_period),
            }
        });
        let member = Arc::new(Self {
            device: device.clone(),
            profile,
            registers: Registers::new(map.clone(), freshness.clone(), slave.clone()),
            freshness,
            slave,
            master: master.clone(),
            map: map.clone(),
            switch: Switch::new(profile.model, settings.repeat_writes),
            wake: Notify::new(),
            daylight_above: settings.daylight_above,
        });
        member.describe();
        device.set(DEVICE_TYPE, profile.device_type.map(|code| code.to_string()));
        device.serve(member.clone());
        if member.switch.is_some() {
            master.add_output(&member);
        }
        member
    }

    pub(super) fn describe(&self) {
        let (device, Profile { serial, device_type, address, model }) =
            (&self.device, self.profile);
        let mut actions = entities::actions(model);
        if device.bus() == Some(device.name()) {
            actions = actions.iter().cloned().chain([entities::roll_call()]).collect();
        }
        let mut description =
            Description::new([entities::of(model), self.map.entities()].concat(), actions)
                .product(MANUFACTURER, entities::product(model, device_type));
        description.serial = serial.map(|id| id.to_string());
        description.address = Some(address);
        description.firmware = device.value(FIRMWARE).and_then(|it| it.as_str().map(str::to_owned));
        device.describe(description);
    }

    /// Reads the model's readings or output, and reports them. Of an unknown model it reads a
    /// register that every device should have.
    pub(super) async fn read_state(
        &self,
        lane: Lane<'_>,
    ) -> Result<Result<Vec<u16>, Exception>, BusError> {
        let contact = registers::FIRMWARE..registers::FIRMWARE + 1;
        let range = self.profile.model.state_registers().unwrap_or(contact);
        let read =
            self.slave.read(lane, Table::Holding, range.start, range.end - range.start).await?;
        if let Ok(values) = &read {
            if let (Some(switch), &[value]) = (&self.switch, &values[..]) {
                switch.report(&self.device, value);
            } else if let Some(climate) = Climate::from_registers(values) {
                entities::report_climate(&self.device, climate, self.daylight_above);
            }
        }
        Ok(read)
    }

    async fn identify(&self, job: &Job) -> Result<(), Failure> {
        let (lane, Profile { serial, device_type, model, .. }) =
            (Lane::Command(job.ticket()), self.profile);
        // Newer firmware may take the blink frame for a new address.
        match serial.filter(|_| device_type.is_some_and(|code| Profile::is_older(code, model))) {
            Some(device) => {
                Ok(self.master.tell(lane, Frame::Blink { device, master: self.master.id }).await?)
            }
            None => {
                let read = self.slave.read(lane, Table::Holding, registers::TEST, 1).await?;
                read.map(drop).map_err(refusal)
            }
        }
    }

    async fn forget(&self) -> Result<(), Failure> {
        let fixed = || Failure::refused("it does not register; remove it from the configuration");
        self.master.forget(self.profile.serial.ok_or_else(fixed)?).await
    }
}

impl Handler for Member {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        match self.switch.as_ref().filter(|switch| switch.has(entity)) {
            Some(switch) => switch.set(self, value, job).await,
            None if entity == IDENTIFY => self.identify(job).await,
            None => self.registers.set(entity, value, job).await,
        }
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match (action, &self.switch) {
            (FORGET, _) => self.forget().await.map(|()| Json::Null),
            (ROLL_CALL, _) => self.master.call_roll_for(job).await,
            (scenes::SET, _) => scenes::set(&self.slave, arguments, job).await,
            (scenes::CONFIGURE, _) => scenes::configure(&self.slave, arguments, job).await,
            (scenes::GET, _) => scenes::get(&self.slave, arguments, job).await,
            ("write_registers", Some(switch)) => {
                switch.write_raw(self, &RawWrite::new(arguments)?, job).await.map(|()| Json::Null)
            }
            _ => self.registers.call(action, arguments, job).await,
        }
    }
}
