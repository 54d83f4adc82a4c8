//! A module's actions.

use bus2mqtt_codec_bps::{
    Class, KEY_PARAMETER, LAST_ADDRESS, Message, Reply, Request, address_text,
};
use bus2mqtt_model::{Action, ArgumentKind, Arguments, ErrorCode, Failure, Job, Json};
use serde_json::json;

use super::identity::SERIAL_PARAMETER;
use super::module::Module;
use crate::bps::content;
use crate::bps::remote::unreadable;

/// In the order of their codes.
const ADDRESS_KINDS: [&str; 3] = ["mac", "ipv4", "ipv6"];
const MEDIA: [&str; 3] = ["wifi", "gprs", "ble"];

pub(super) fn actions_of(class: Class, was_found: bool) -> Vec<Action> {
    let range = |min: u32, max: u32| ArgumentKind::Integer(min.into()..=max.into());
    let with_parameter = |action: Action| {
        let summary = "1 is the serial number, 2 the secret key, 64 and up the maker's own";
        action.required("parameter", range(0, 255), summary)
    };
    let drastic = |name, summary| {
        let force = "do it although a firmware upgrade has not been verified";
        Action::new(name, summary).optional("force", ArgumentKind::Bool, force).maintenance()
    };
    let mut actions = vec![
        Action::new("ping", "Asks whether the module answers, and for its class.").works_offline(),
        Action::new("info", "Reads its serial number and versions."),
        Action::new("get_baud", "Reads its baud rate."),
        with_parameter(Action::new("get_parameter", "Reads a parameter; the key is maintenance.")),
        content::with_arguments(with_parameter(Action::new(
            "set_parameter",
            "Writes a parameter.",
        )))
        .maintenance(),
        Action::new("set_baud", "Changes its baud rate.")
            .required("baud", range(50, 4_000_000), "the new rate, such as 115200")
            .maintenance(),
        Action::new("set_address", "Changes its address.")
            .required("address", range(1, LAST_ADDRESS.into()), "a free address")
            .maintenance(),
        drastic("reboot", "Starts it again."),
        drastic("factory_reset", "Restores its factory settings."),
        Action::new("firmware", "Writes and verifies a firmware image, and reboots into it.")
            .optional("address", range(0, u32::MAX), "where it goes; without, the module chooses")
            .optional("chunk", range(1, 255), "bytes a frame; the default is 64")
            .takes_image(),
    ];
    actions.extend((class >= Class::T).then(content::send_action));
    if class == Class::C {
        let kinds = ArgumentKind::Choice(ADDRESS_KINDS.map(str::to_owned).into());
        actions.extend([
            Action::new("get_network_address", "Reads its address on its network.")
                .optional("kind", kinds, "which; the default is mac")
                .optional("code", range(0, 255), "or the number of a kind of the maker's own"),
            Action::new("get_pairing_mode", "Reads how it pairs."),
            Action::new("set_pairing_mode", "Changes how it pairs.")
                .required("mode", range(0, 255), "with WiFi, 0 is Smartconfig and 1 access point")
                .maintenance(),
        ]);
    }
    let forget = || Action::new("forget", "Removes a module that has left the line for good.");
    actions.extend(was_found.then(|| forget().maintenance().works_offline()));
    actions
}

impl Module {
    /// Carries out any action but `firmware`.
    pub(super) async fn act(
        &self,
        action: &str,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let request = match action {
            "ping" => Request::Ping,
            "info" => Request::Info,
            "get_baud" => Request::Baud(None),
            "get_pairing_mode" => Request::PairingMode(None),
            "set_pairing_mode" => Request::PairingMode(Some(arguments.get("mode")?)),
            "get_network_address" => Request::NetworkAddress(address_kind(arguments)?),
            "get_parameter" => {
                let id = arguments.get("parameter")?;
                if id == KEY_PARAMETER {
                    job.require_maintenance()?;
                }
                Request::Parameter { id, value: None }
            }
            "set_parameter" => {
                let value = content::given(arguments)?;
                let id = arguments.get("parameter")?;
                if id == SERIAL_PARAMETER {
                    return self.set_serial(value, job).await;
                }
                Request::Parameter { id, value: Some(value) }
            }
            "send" => return self.remote().pass_on(Message::DataToModule, arguments, job).await,
            "set_baud" => return self.set_baud(arguments.get("baud")?, job).await,
            "set_address" => return self.set_address(arguments.get("address")?, job).await,
            "reboot" => return self.restart(Request::Reboot, arguments, job).await,
            "factory_reset" => {
                self.restart(Request::FactoryReset, arguments, job).await?;
                let advice = "if its factory address or baud rate differ, set those in the \
                              configuration and reload it";
                return Ok(json!({ "configuration": advice }));
            }
            "forget" => {
                self.line.forget(self);
                return Ok(Json::Null);
            }
            _ => return Err(Failure::unknown(action)),
        };
        self.data_of(self.order(request, job).await?)
    }

    pub(super) fn data_of(&self, reply: Reply) -> Result<Json, Failure> {
        Ok(match reply {
            Reply::Ping(letter) => {
                if !self.device.is_online() {
                    self.wake.notify_one();
                }
                json!({ "class": char::from(Class::of(letter).unwrap_or(Class::B).letter()) })
            }
            Reply::Info(items) => {
                self.take_info(&items);
                items.iter().map(|item| (item.name(), item.text())).collect()
            }
            Reply::Baud { rate, .. } => json!({ "baud": rate.ok_or_else(unreadable)? }),
            Reply::PairingMode { current: Some((medium, mode)), .. } => {
                let word = MEDIA.get(usize::from(medium));
                let medium = word.map_or(format!("medium_{medium}"), |word| (*word).to_owned());
                json!({ "medium": medium, "mode": mode })
            }
            Reply::NetworkAddress(bytes) if bytes.is_empty() => {
                return Err(Failure::refused("it has no address of this kind"));
            }
            Reply::NetworkAddress(bytes) => {
                json!({ "address": address_text(&bytes), "data": content::hex(&bytes) })
            }
            Reply::Parameter { value: Some(value), .. } => content::shown(&value),
            _ => Json::Null,
        })
    }

    /// A reboot, or a factory reset, which may well bring one.
    async fn restart(
        &self,
        request: Request,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let is_unverified = self.state.lock().record.unverified;
        let is_forced = arguments.get::<Option<bool>>("force")? == Some(true);
        if !is_forced && self.line.has_unread_records().await {
            return Err(Failure::refused(
                "the state file that says whether its last firmware upgrade was verified cannot \
                 be read; mend the state folder, or add \"force\": true",
            ));
        }
        if is_unverified && !is_forced {
            return Err(Failure::refused(
                "its last firmware upgrade was not verified, so it may not start again; run the \
                 upgrade once more, or add \"force\": true",
            ));
        }
        let is_factory_reset = request == Request::FactoryReset;
        let reply = self.order(request, job).await;
        if reply.as_ref().err().is_none_or(|failure| failure.code == ErrorCode::Timeout) {
            if is_factory_reset {
                // It may restore the serial number that the module was made with.
                self.identity.expect_any();
            }
            self.expect_restart();
        }
        reply?;
        if is_unverified {
            tracing::warn!(
                "{} was made to start again with unverified firmware",
                self.device.name()
            );
            self.note(|record| record.unverified = false);
        }
        Ok(Json::Null)
    }
}

fn address_kind(arguments: &Arguments) -> Result<u8, Failure> {
    match (arguments.get::<Option<String>>("kind")?, arguments.get("code")?) {
        (Some(_), Some(_)) => Err(Failure::invalid("give \"kind\" or \"code\", not both")),
        (None, Some(code)) => Ok(code),
        (kind, None) => {
            let named = (0..).zip(ADDRESS_KINDS).find(|(_, name)| kind.as_deref() == Some(name));
            Ok(named.map_or(0, |(code, _)| code))
        }
    }
}
