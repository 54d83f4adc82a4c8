//! A simulated RLY-8 relay board, which speaks the binary form or JSON.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use bus2mqtt_codec_rly8::binary::{self, Command, ReplyFrame, RequestFrame};
use bus2mqtt_codec_rly8::{
    AddressKey, Network, Property, Refusal, Relays, Reply, Request, Value, json,
};
use tokio::time::Instant;

use crate::device::on_off;
use crate::{Device, Fact, Inbox, Outbox};

/// How long a board ignores requests after it was told to reboot.
const BOOT_TIME: Duration = Duration::from_millis(800);

/// An RLY-8 relay board.
#[derive(Debug)]
#[non_exhaustive]
pub struct Board {
    /// Which relays are on.
    pub relays: Relays,
    /// Its RS-485 address.
    pub address: u8,
    /// Its name.
    pub name: String,
    /// Its firmware version.
    pub version: String,
    /// Its network settings. They are only data: nothing listens there.
    pub network: Network,
    /// Whether DHCP is on.
    pub dhcp: bool,
    /// Its baud rate. It is only data: the line keeps its own.
    pub baud: u32,
    /// How it differs from the usual reading of the document.
    pub quirks: Quirks,
    speaks_json: bool,
    inbox: Inbox,
    /// Changes of the relays that were acknowledged, each with the time at which it is applied.
    pending_switches: VecDeque<(Instant, Relays)>,
    booting_until: Option<Instant>,
}

/// How a [`Board`] differs from the usual reading of the document.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Quirks {
    /// A status has 0 for a relay that is on.
    pub inverted_status: bool,
    /// A command with 0 switches a relay on.
    pub inverted_command: bool,
    /// How long after its acknowledgement a relay moves.
    pub switch_delay: Duration,
    /// Requests to read these get no reply.
    pub ignored_reads: Vec<Property>,
    /// A change of the network or of DHCP is made without a reply.
    pub silent_network_change: bool,
    /// Every change is refused.
    pub refuses_changes: bool,
    /// The spelling of the address that it understands in JSON.
    pub address_key: AddressKey,
}

impl Board {
    /// A board on RS-485 with this address and every relay off.
    pub fn example(address: u8) -> Self {
        Self {
            relays: Relays::from_bits(0),
            address,
            name: "DFRobot".to_owned(),
            version: "V1.0".to_owned(),
            network: Network {
                ip_address: Ipv4Addr::new(192, 0, 2, 10),
                gateway: Ipv4Addr::new(192, 0, 2, 1),
                netmask: Ipv4Addr::new(255, 255, 255, 0),
                port: 2000,
            },
            dhcp: false,
            baud: 115_200,
            quirks: Quirks::default(),
            speaks_json: false,
            inbox: Inbox::default(),
            pending_switches: VecDeque::new(),
            booting_until: None,
        }
    }

    /// A board that speaks JSON, with every relay off.
    pub fn example_json() -> Self {
        Self { speaks_json: true, ..Self::example(1) }
    }

    fn hear_json(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        for request in self.inbox.frames(&json::Requests, bytes, now) {
            let reply = match request {
                Ok(request) => self.answer(request, now),
                Err(refusal) => Some(Reply::Refused(refusal)),
            };
            if let Some(reply) = reply {
                out.send(json::Replies, reply);
            }
        }
    }

    fn hear_binary(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        for RequestFrame { address, request } in self.inbox.frames(&binary::Requests, bytes, now) {
            if address != self.address {
                continue;
            }
            let Some(command) = Command::of(&request) else { continue };
            if let Some(reply) = self.answer(request, now) {
                out.send(binary::Replies, ReplyFrame { address, command, reply });
            }
        }
    }

    /// Carries out a request. Returns `None` if the board stays silent.
    fn answer(&mut self, request: Request, now: Instant) -> Option<Reply> {
        if self.booting_until.is_some_and(|until| now < until) {
            return None;
        }
        let property = match &request {
            Request::Get(property) => Some(*property),
            Request::Set(value) => Some(value.property()),
            Request::Reboot => None,
        };
        let is_misspelt =
            matches!(property, Some(Property::Address(key)) if key != self.quirks.address_key);
        match request {
            Request::Get(property) if self.quirks.ignored_reads.contains(&property) => None,
            _ if self.speaks_json && is_misspelt => Some(Reply::Refused(Refusal::Unsupported)),
            Request::Get(property) => Some(Reply::Value(self.read(property))),
            _ if self.quirks.refuses_changes => Some(Reply::Refused(Refusal::Error)),
            Request::Set(value) if value.check().is_err() => Some(Reply::Refused(Refusal::Error)),
            Request::Set(value) => {
                let is_network = matches!(value, Value::Network(_) | Value::Dhcp(_));
                self.write(value, now);
                let is_silent = is_network && self.quirks.silent_network_change;
                if is_silent { None } else { Some(Reply::Done) }
            }
            Request::Reboot => {
                self.reboot(now);
                self.booting_until = Some(now + BOOT_TIME);
                if self.speaks_json { None } else { Some(Reply::Done) }
            }
        }
    }

    fn read(&self, property: Property) -> Value {
        match property {
            Property::Relays => Value::Relays(self.relays.inverted_if(self.quirks.inverted_status)),
            Property::Network => Value::Network(self.network),
            Property::Name => Value::Name(self.name.clone()),
            Property::Version => Value::Version(self.version.clone()),
            Property::Dhcp => Value::Dhcp(self.dhcp),
            Property::Baud => Value::Baud(self.baud),
            Property::Address(key) => Value::Address(key, self.address),
        }
    }

    fn write(&mut self, value: Value, now: Instant) {
        match value {
            Value::Relays(relays) => {
                let relays = relays.inverted_if(self.quirks.inverted_command);
                self.pending_switches.push_back((now + self.quirks.switch_delay, relays));
                self.apply_due_switches(now);
            }
            Value::Network(network) => self.network = network,
            Value::Name(name) => self.name = name,
            Value::Version(version) => self.version = version,
            Value::Dhcp(on) => self.dhcp = on,
            Value::Baud(baud) => self.baud = baud,
            Value::Address(_, address) => self.address = address,
        }
    }

    fn apply_due_switches(&mut self, now: Instant) {
        while let Some((_, relays)) = self.pending_switches.pop_front_if(|(at, _)| *at <= now) {
            self.relays = self.relays.with(relays);
        }
    }
}

impl Device for Board {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        self.apply_due_switches(now);
        if self.speaks_json {
            self.hear_json(bytes, now, out);
        } else {
            self.hear_binary(bytes, now, out);
        }
    }

    fn tick(&mut self, now: Instant, _: &mut Outbox) -> Option<Instant> {
        self.apply_due_switches(now);
        self.pending_switches.front().map(|(at, _)| *at)
    }

    fn reboot(&mut self, _: Instant) {
        self.relays = Relays::from_bits(0);
        self.pending_switches.clear();
    }

    fn facts(&self) -> Vec<Fact> {
        let mut facts = Vec::new();
        for (relay, on) in self.relays.iter() {
            facts.push(Fact::output(format!("relay_{}", relay.number()), on_off(on)));
        }
        facts.push(Fact::reading("board_name", &self.name));
        facts.push(Fact::reading("firmware", &self.version));
        facts.push(Fact::reading("ip_address", self.network.ip_address));
        facts
    }
}
