//! Reading and changing a board's settings.

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_rly8::{AddressKey, Network, Property, Reply, Request, Value};
use bus2mqtt_model::{Arguments, ErrorCode, Failure, Job, Json};
use serde_json::json;

use super::board::{Board, accepted};
use super::exchange::Form;

const SETTINGS: [&str; 9] =
    ["name", "firmware", "ip_address", "gateway", "netmask", "port", "dhcp", "baud", "address"];

/// What a change of a setting means for the gateway's configuration.
enum Consequence {
    /// This bus will lose the board until the user does this.
    Here(String),
    /// Only a bus that reaches the board another way needs this.
    Elsewhere(String),
}

impl Board {
    pub(super) async fn get_settings(&self) -> Result<Json, Failure> {
        let mut data: Json = SETTINGS.into_iter().map(|key| (key, Json::Null)).collect();
        let mut wanted = vec![Property::Name, Property::Version, Property::Network, Property::Dhcp];
        match self.site.form {
            Form::Binary => data["address"] = self.main.link.address().into(),
            Form::Json => wanted.extend([
                Property::Baud,
                Property::Address(AddressKey::Short),
                Property::Address(AddressKey::Long),
            ]),
        }
        let mut outcome = Err(Failure::refused("the board refused to give any setting"));
        for property in wanted {
            if matches!(property, Property::Address(_)) && !data["address"].is_null() {
                continue;
            }
            match self.read_setting(Lane::Confirm, property, |_| false).await {
                Ok(Some(value)) => {
                    put(&mut data, value);
                    outcome = Ok(());
                }
                Ok(None) => {}
                Err(error) => outcome = outcome.map_err(|_| error.into()),
            }
        }
        outcome.map(|()| data)
    }

    pub(super) async fn set_name(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let name: String = arguments.get("name")?;
        let value = Value::Name(name.clone());
        self.identity.expect(name.trim());
        let changed = self.change(Request::Set(value.clone()), job).await;
        match &changed {
            Err(failure) if failure.code != ErrorCode::Timeout => {
                self.identity.cancel_expected(name.trim());
            }
            // The new name becomes the board's identity only once the board shows it.
            _ => self.identity.make_due(),
        }
        changed?;
        Ok(data_of(value))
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
        let consequence = match self.site.form {
            Form::Binary => Consequence::Here(format!(
                "reboot the board if it still answers, and set baud = {baud} in [bus.{}]{}",
                self.site.bus,
                if self.site.is_networked { " and in the serial server" } else { "" },
            )),
            Form::Json => Consequence::Elsewhere(format!(
                "once the board is rebooted, set baud = {baud} on an rly8 bus that reaches it"
            )),
        };
        let changed = self.change(Request::Set(value.clone()), job).await;
        self.conclude("baud rate", value, changed, consequence)
    }

    pub(super) async fn set_address(
        &self,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let (address, name) = (arguments.get("address")?, self.device.name());
        let set = |key| Request::Set(Value::Address(key, address));
        let is_binary = self.site.form == Form::Binary;
        if let Some(other) = self.site.addresses.lock().get(&address).filter(|it| *it != name) {
            let message = format!("{other} has the address {address}; each board needs its own");
            return Err(Failure::invalid(message));
        }
        let mut changed = self.change(set(AddressKey::Short), job).await;
        let consequence = if is_binary {
            if changed.as_ref().err().is_none_or(|failure| failure.code == ErrorCode::Timeout) {
                self.site.addresses.lock().insert(address, name.clone());
            }
            Consequence::Here(format!("set address = {address} in [device.{name}]"))
        } else {
            if let Err(Failure { code: ErrorCode::Refused | ErrorCode::Timeout, .. }) = changed {
                changed = self.change(set(AddressKey::Long), job).await;
            }
            Consequence::Elsewhere(format!(
                "set address = {address} on an rly8 bus that reaches it"
            ))
        };
        self.conclude("address", Value::Address(AddressKey::Short, address), changed, consequence)
    }

    pub(super) async fn reboot(&self, job: &Job) -> Result<Json, Failure> {
        let acknowledged = self.change_unanswered(Request::Reboot, job).await?;
        Ok(json!({ "acknowledged": acknowledged }))
    }

    async fn change_network(&self, value: Value, port: &str, job: &Job) -> Result<Json, Failure> {
        let acknowledged = self.change_unanswered(Request::Set(value.clone()), job).await?;
        let consequence = match self.site.form {
            Form::Json => Consequence::Here(format!("set {port} in [bus.{}]", self.site.bus)),
            Form::Binary => {
                Consequence::Elsewhere(format!("set {port} on a bus that reaches it by Ethernet"))
            }
        };
        let mut data = self.conclude("network", value, Ok(()), consequence)?;
        data["acknowledged"] = acknowledged.into();
        Ok(data)
    }

    async fn change(&self, request: Request, job: &Job) -> Result<(), Failure> {
        accepted(&self.send_change(request, job).await?)
    }

    /// For a change that may cut the board off before it answers. Says whether it answered.
    async fn change_unanswered(&self, request: Request, job: &Job) -> Result<bool, Failure> {
        match self.send_change(request, job).await {
            Err(BusError::Timeout(_)) => Ok(false),
            reply => accepted(&reply?).map(|()| true),
        }
    }

    /// The encoder refuses a value that must not be sent.
    async fn send_change(&self, request: Request, job: &Job) -> Result<Reply, BusError> {
        let reply = self.main.ask(Lane::Command(job.ticket()), request).await;
        if matches!(reply, Ok(Reply::Done) | Err(BusError::Timeout(_))) {
            self.details_are_stale.notify_one();
        }
        reply
    }

    /// Tells the user what to do now: in the result, and in `/health` once the board is lost.
    fn conclude(
        &self,
        setting: &str,
        value: Value,
        changed: Result<(), Failure>,
        consequence: Consequence,
    ) -> Result<Json, Failure> {
        let (is_here, advice) = match consequence {
            Consequence::Here(step) => (true, format!("{step}, then reload the configuration")),
            Consequence::Elsewhere(step) => (false, format!("this bus needs no change; {step}")),
        };
        changed.map_err(|failure| match failure.code {
            ErrorCode::Timeout => {
                Failure::new(failure.code, format!("{failure}. If it was applied: {advice}"))
            }
            _ => failure,
        })?;
        if is_here {
            let problem = format!("it has gone offline since its {setting} was changed; {advice}");
            *self.if_lost.lock() = Some(problem);
        }
        let mut data = data_of(value);
        data["configuration"] = advice.into();
        Ok(data)
    }
}

fn data_of(value: Value) -> Json {
    let mut data = json!({});
    put(&mut data, value);
    data
}

fn put(data: &mut Json, value: Value) {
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
