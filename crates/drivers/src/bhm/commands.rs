//! The commands and actions of one device.

use bus2mqtt_bus::{Lane, Retry};
use bus2mqtt_codec_bhm::{Frame, SceneContent, SceneSetup, SceneSetupReply, SceneState, registers};
use bus2mqtt_codec_modbus::{Answer, Operation};
use bus2mqtt_model::{Arguments, Failure, Handler, Job, Json, Value};
use serde_json::json;

use super::device::BhmDevice;
use super::entities::{CONFIGURE_SCENE, FORGET, GET_SCENE, ROLL_CALL, SET_SCENE};
use super::models::{IDENTIFY, Profile, has_older_firmware};
use crate::modbus::{Query, RawWrite, Span, WRITE_REGISTERS, refusal};

impl Handler for BhmDevice {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        match &self.switch {
            Some(switch) if switch.has_entity(entity) => switch.set(value, job).await,
            _ if entity == IDENTIFY => self.identify(job).await,
            _ => self.modbus.set(entity, value, job).await,
        }
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match (action, &self.switch) {
            (FORGET, _) => self.forget().await,
            (ROLL_CALL, _) => self.master.roll_call(job).await,
            (SET_SCENE, _) => self.set_scene(arguments, job).await,
            (CONFIGURE_SCENE, _) => self.configure_scene(arguments, job).await,
            (GET_SCENE, _) => self.get_scene(arguments, job).await,
            (WRITE_REGISTERS, Some(switch)) => {
                switch.write_raw(&RawWrite::new(arguments)?, job).await?;
                Ok(Json::Null)
            }
            _ => self.modbus.call(action, arguments, job).await,
        }
    }
}

impl BhmDevice {
    /// Makes the device blink. Newer firmware may take the blink frame for a new address, but blinks
    /// when its test register is read.
    async fn identify(&self, job: &Job) -> Result<(), Failure> {
        let lane = Lane::Command(job.ticket());
        if let Profile { serial: Some(device), device_type: Some(code), model, .. } = self.profile
            && has_older_firmware(code, model)
        {
            self.master.send(lane, Frame::Blink { device, master: self.master.id }).await?;
        } else {
            self.modbus.slave.read(lane, Span::holding(registers::TEST, 1)).await?.into_values()?;
        }
        Ok(())
    }

    async fn forget(&self) -> Result<Json, Failure> {
        match self.profile.serial {
            Some(id) => self.master.forget(id).await,
            None => Err(Failure::refused("it does not register; remove it from the configuration")),
        }
    }

    async fn set_scene(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let enabled = arguments.get::<Option<bool>>("enabled")?.unwrap_or(true);
        let level = match arguments.get("level")? {
            Some(level) => level,
            None if !enabled => 0,
            None => {
                return Err(Failure::invalid("\"level\" is missing: 0 for off, or else 1 to 100"));
            }
        };
        let address = registers::scene(arguments.get("number")?);
        let value = SceneContent { enabled, level }.to_register();
        let write = Operation::WriteRegister { address, value };
        self.modbus.slave.write(Lane::Command(job.ticket()), write, Retry::Harmless).await?;
        Ok(Json::Null)
    }

    async fn configure_scene(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let state = match (arguments.get("state")?, arguments.get("level")?) {
            (false, None) => SceneState::Off,
            (true, None) => SceneState::On,
            (true, Some(level)) => SceneState::Dimmed(level),
            (false, Some(_)) => {
                return Err(Failure::invalid("\"level\" goes with the state ON only"));
            }
        };
        let setup = SceneSetup {
            number: arguments.get("number")?,
            area: arguments.get::<Option<u8>>("area")?.unwrap_or(0),
            scene_type: arguments.get::<Option<u8>>("type")?.unwrap_or(0),
            state,
        };
        let unit = self.profile.address;
        let query = Query::new(setup.request(unit), SceneSetupReply::new(unit), Retry::Harmless);
        match self.modbus.slave.link().ask_in(Lane::Command(job.ticket()), query).await? {
            Answer::Refused { exception, .. } => Err(refusal(exception)),
            _ => Ok(Json::Null),
        }
    }

    async fn get_scene(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let number = arguments.get("number")?;
        let span = Span::holding(registers::scene(number), 1);
        let reply = self.modbus.slave.read(Lane::Command(job.ticket()), span).await?;
        let value = reply.into_values()?.first().copied();
        let active = value.filter(|value| *value <= 1).map(|value| value == 1);
        Ok(json!({ "number": number, "active": active, "value": value }))
    }
}
