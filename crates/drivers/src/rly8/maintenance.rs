//! The actions that read and change the settings that a board stores.

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_rly8::{AddressKey, Network, Property, Reply, Request, Value};
use bus2mqtt_model::{Arguments, ErrorCode, Failure, Job, Json};
use serde_json::json;

use super::device::Board;
use super::exchange::require_done;
use super::settings::Form;
use crate::confirm::confirm;
use crate::polled::timed_out;

const SETTINGS: [&str; 9] =
    ["name", "firmware", "ip_address", "gateway", "netmask", "port", "dhcp", "baud", "address"];

/// What a change of a setting means for the gateway's configuration.
enum Consequence {
    /// This bus will lose the board until the user does this.
    ThisBus(String),
    /// Only a bus that reaches the board another way needs this.
    OtherBuses(String),
}

impl Board {
    pub(super) async fn get_settings(&self) -> Result<Json, Failure> {
        let mut data: Json = SETTINGS.into_iter().map(|key| (key, Json::Null)).collect();
        let mut wanted = vec![Property::Name, Property::Version, Property::Network, Property::Dhcp];
        match self.line.form {
            Form::Binary => data["address"] = self.link.address().into(),
            Form::Json => wanted.extend([
                Property::Baud,
                Property::Address(AddressKey::Short),
                Property::Address(AddressKey::Long),
            ]),
        }
        let mut has_any = false;
        let mut failure = Failure::refused("the board refused to give any setting");
        for property in wanted {
            // The manuals name two keys for the address. The second is tried only if the first fails.
            if matches!(property, Property::Address(_)) && !data["address"].is_null() {
                continue;
            }
            match self.read_setting(Lane::Confirm, property, |_| false).await {
                Ok(Some(value)) => {
                    add_to_json(&mut data, value);
                    has_any = true;
                }
                Ok(None) => {}
                Err(error) => failure = error.into(),
            }
        }
        if has_any { Ok(data) } else { Err(failure) }
    }

    pub(super) async fn set_name(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let name: String = arguments.get("name")?;
        let value = Value::Name(name.clone());
        self.identity.assign(name.trim(), self.change(Request::Set(value.clone()), job)).await?;
        Ok(to_json(value))
    }

    pub(super) async fn set_network(
        &self,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let network = Network {
            ip_address: arguments.get("ip_address")?,
            gateway: arguments.get("gateway")?,
            netmask: arguments.get("netmask")?,
            port: arguments.get("port")?,
        };
        let port = format!("port = \"tcp://{}:{}\"", network.ip_address, network.port);
        self.change_network(Value::Network(network), &port, job).await
    }

    pub(super) async fn set_dhcp(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let enabled = arguments.get("enabled")?;
        let port = if enabled {
            "port to the address that the DHCP server gives the board"
        } else {
            "port to the board's own fixed address"
        };
        self.change_network(Value::Dhcp(enabled), port, job).await
    }

    pub(super) async fn set_baud(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let baud: String = arguments.get("baud")?;
        let value = Value::Baud(baud.parse().map_err(|_| Failure::invalid("no such baud rate"))?);
        let consequence = match self.line.form {
            Form::Binary => Consequence::ThisBus(format!(
                "reboot the board if it still answers, and set baud = {baud} in [bus.{}]{}",
                self.line.bus,
                if self.line.is_tcp { " and in the serial server" } else { "" },
            )),
            Form::Json => Consequence::OtherBuses(format!(
                "once the board is rebooted, set baud = {baud} on an rly8 bus that reaches it"
            )),
        };
        let changed = self.change(Request::Set(value.clone()), job).await;
        self.result_with_advice("baud rate", value, changed, consequence)
    }

    pub(super) async fn set_address(
        &self,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let address = arguments.get("address")?;
        let name = self.handle.name();
        let holder = self.line.addresses.lock().get(&address).cloned();
        if let Some(other) = holder.filter(|holder| holder != name) {
            let message = format!("{other} has the address {address}; each board needs its own");
            return Err(Failure::invalid(message));
        }
        let value = Value::Address(AddressKey::Short, address);
        let mut changed = self.change(Request::Set(value.clone()), job).await;
        let error_code = changed.as_ref().err().map(|failure| failure.code);
        let consequence = match self.line.form {
            Form::Binary => {
                // After a timeout, the board may have the address all the same.
                if matches!(error_code, None | Some(ErrorCode::Timeout)) {
                    self.line.addresses.lock().insert(address, name.clone());
                }
                Consequence::ThisBus(format!("set address = {address} in [device.{name}]"))
            }
            Form::Json => {
                if matches!(error_code, Some(ErrorCode::Refused | ErrorCode::Timeout)) {
                    let with_other_key = Value::Address(AddressKey::Long, address);
                    changed = self.change(Request::Set(with_other_key), job).await;
                }
                let step = format!("set address = {address} on an rly8 bus that reaches it");
                Consequence::OtherBuses(step)
            }
        };
        self.result_with_advice("address", value, changed, consequence)
    }

    pub(super) async fn reboot(&self, job: &Job) -> Result<Json, Failure> {
        let acknowledged = self.change_maybe_unanswered(Request::Reboot, job).await?;
        self.handle.report_restart();
        Ok(json!({ "acknowledged": acknowledged }))
    }

    async fn change_network(&self, value: Value, port: &str, job: &Job) -> Result<Json, Failure> {
        let mut acknowledged = self.change_maybe_unanswered(Request::Set(value.clone()), job).await;
        if timed_out(&acknowledged) && self.shows(&value, job).await {
            acknowledged = Ok(false);
        }
        let consequence = match self.line.form {
            Form::Json => Consequence::ThisBus(format!("set {port} in [bus.{}]", self.line.bus)),
            Form::Binary => {
                Consequence::OtherBuses(format!("set {port} on a bus that reaches it by Ethernet"))
            }
        };
        let changed = acknowledged.clone().map(drop);
        let mut data = self.result_with_advice("network", value, changed, consequence)?;
        data["acknowledged"] = acknowledged?.into();
        Ok(data)
    }

    /// Reads a setting back, and says whether the board has come to show this value.
    async fn shows(&self, wanted: &Value, job: &Job) -> bool {
        let is_wanted = |value: &Value| value == wanted;
        let read_back = || async move {
            let shown = self.read_setting(Lane::Confirm, wanted.property(), is_wanted).await?;
            Ok(shown.as_ref() == Some(wanted))
        };
        confirm(&self.handle, job, Ok(()), read_back, String::new).await.is_ok()
    }

    async fn change(&self, request: Request, job: &Job) -> Result<(), Failure> {
        let reply = self.send_change(request, job).await?;
        require_done(&reply)
    }

    /// For a change that may end a JSON connection before the board answers. Says whether it
    /// answered. In the binary form each change has a reply, so silence stays a timeout.
    async fn change_maybe_unanswered(&self, request: Request, job: &Job) -> Result<bool, Failure> {
        match self.send_change(request, job).await {
            Err(BusError::Timeout(_)) if self.line.form == Form::Json => Ok(false),
            Err(error) => Err(error.into()),
            Ok(reply) => require_done(&reply).map(|()| true),
        }
    }

    /// Sends a change. A value that the board must not get fails here, in the encoder.
    async fn send_change(&self, request: Request, job: &Job) -> Result<Reply, BusError> {
        let reply = self.link.ask(Lane::Command(job.ticket()), request).await;
        if matches!(reply, Ok(Reply::Done) | Err(BusError::Timeout(_))) {
            self.details_are_stale.notify_one();
        }
        reply
    }

    /// Tells the user what to do now: in the result, and in `/health` once the board is lost.
    fn result_with_advice(
        &self,
        setting: &str,
        value: Value,
        changed: Result<(), Failure>,
        consequence: Consequence,
    ) -> Result<Json, Failure> {
        let advice = match &consequence {
            Consequence::ThisBus(step) => format!("{step}, then reload the configuration"),
            Consequence::OtherBuses(step) => format!("this bus needs no change; {step}"),
        };
        if let Err(failure) = changed {
            if failure.code != ErrorCode::Timeout {
                return Err(failure);
            }
            return Err(Failure::new(
                failure.code,
                format!("{failure}. If it was applied: {advice}"),
            ));
        }
        if matches!(consequence, Consequence::ThisBus(_)) {
            let problem = format!("it has gone offline since its {setting} was changed; {advice}");
            *self.advice_if_lost.lock() = Some(problem);
        }
        let mut data = to_json(value);
        data["configuration"] = advice.into();
        Ok(data)
    }
}

fn to_json(value: Value) -> Json {
    let mut data = json!({});
    add_to_json(&mut data, value);
    data
}

fn add_to_json(data: &mut Json, value: Value) {
    match value {
        Value::Name(name) => data["name"] = name.into(),
        Value::Version(version) => data["firmware"] = version.into(),
        Value::Network(network) => {
            data["ip_address"] = json!(network.ip_address);
            data["gateway"] = json!(network.gateway);
            data["netmask"] = json!(network.netmask);
            data["port"] = network.port.into();
        }
        Value::Dhcp(on) => data["dhcp"] = on.into(),
        Value::Baud(baud) => data["baud"] = baud.into(),
        Value::Address(_, address) => data["address"] = address.into(),
        Value::Relays(_) => {}
    }
}
