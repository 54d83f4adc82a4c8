//! A whole protocol, for a made-up CO2 sensor. `docs/contributing/architecture.md` walks through it.
//!
//! A request is `FF 01 <command> <argument> 00 00 00 00 <sum>`. Each gets the reply
//! `FF <command> <ppm high> <ppm low> <°C + 40> <automatic calibration> 00 00 <sum>`.

use std::io;
use std::sync::Arc;

use bus2mqtt_bus::{BusError, Exchange, Lane, RequestOptions, Retry};
use bus2mqtt_codec::{DebugExplainer, Fault, Parsed};
use bus2mqtt_model::{Action, Arguments, Description, Entity, Failure, Handler, Job, Json, Value};
use bytes::{BufMut, BytesMut};

use crate::context::Context;
use crate::polled::{DeviceKind, Poll, PolledDevice, one_device_per_line};
use crate::protocol::Protocol;
use crate::scan::Probe;

const READ: u8 = 0x86;
const SET_AUTO_CALIBRATION: u8 = 0x79;
const CALIBRATE: u8 = 0x87;

#[derive(Debug)]
struct Request {
    command: u8,
    argument: u8,
}

#[derive(Debug)]
struct Reply {
    command: u8,
    ppm: u16,
    celsius: i16,
    auto_calibration: bool,
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_sub(*byte))
}

fn parse_frame(bytes: &[u8]) -> Parsed<[u8; 9]> {
    if bytes.first().is_some_and(|start| *start != 0xFF) {
        return Parsed::Invalid(Fault::Start);
    }
    let Some(frame) = bytes.first_chunk::<9>() else { return Parsed::Incomplete };
    let found = frame[8].into();
    let computed = checksum(&frame[1..8]).into();
    if found != computed {
        return Parsed::Invalid(Fault::Checksum { found, computed });
    }
    Parsed::Frame { len: frame.len(), message: *frame }
}

fn parse_request(bytes: &[u8]) -> Parsed<Request> {
    parse_frame(bytes).filter_map(|frame| match frame {
        [_, 0x01, command, argument, ..] => Some(Request { command, argument }),
        _ => None,
    })
}

fn parse_reply(bytes: &[u8]) -> Parsed<Reply> {
    parse_frame(bytes).map(|frame| Reply {
        command: frame[1],
        ppm: u16::from_be_bytes([frame[2], frame[3]]),
        celsius: i16::from(frame[4]) - 40,
        auto_calibration: frame[5] == 1,
    })
}

impl Exchange for Request {
    type Reply = Reply;

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        let body = [0x01, self.command, self.argument, 0, 0, 0, 0];
        out.put_u8(0xFF);
        out.put_slice(&body);
        out.put_u8(checksum(&body));
        Ok(())
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<Reply> {
        parse_reply(bytes).filter_map(|reply| (reply.command == self.command).then_some(reply))
    }

    fn options(&self) -> RequestOptions {
        let retry = if self.command == CALIBRATE { Retry::Never } else { Retry::Harmless };
        RequestOptions::new(self.command.into(), retry)
    }
}

pub(crate) static PROTOCOL: Protocol = Protocol {
    summary: "an example CO2 sensor",
    baud: Some(9600),
    explainer: || Box::new(DebugExplainer::requests_and_replies(parse_request, parse_reply)),
    ..Protocol::new("example", one_device_per_line::<SensorKind>, &PROBE)
};
static PROBE: Probe = Probe::asking(&|_address| Request { command: READ, argument: 0 });

#[derive(Default)]
struct SensorKind;

impl DeviceKind for SensorKind {
    fn describe(&self) -> Description {
        let entities = vec![
            Entity::sensor("co2").unit("ppm").class("carbon_dioxide"),
            Entity::sensor("temperature").unit("°C").class("temperature"),
            Entity::switch("auto_calibration"),
        ];
        let calibrate = Action::new("calibrate", "Takes the present air for 400 ppm.");
        Description::new(entities, [calibrate.maintenance()])
    }

    fn start(&self, device: PolledDevice, context: &Context) {
        device.handle.serve(Arc::new(Sensor(device.clone())));
        device.start_polling(context, Sensor(device.clone()));
    }
}

struct Sensor(PolledDevice);

impl Sensor {
    async fn read(&self, lane: Lane<'_>) -> Result<(), BusError> {
        let reply = self.0.link.ask_in(lane, Request { command: READ, argument: 0 }).await?;
        self.0.handle.set("co2", reply.ppm);
        self.0.handle.set("temperature", reply.celsius);
        self.0.handle.set("auto_calibration", reply.auto_calibration);
        Ok(())
    }
}

impl Poll for Sensor {
    async fn poll(&mut self) -> Result<(), BusError> {
        self.read(Lane::Poll).await
    }
}

impl Handler for Sensor {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        let on = value.as_bool() == Some(true);
        let request = Request { command: SET_AUTO_CALIBRATION, argument: on.into() };
        let written = self.0.link.ask_in(Lane::Command(job.ticket()), request).await;
        self.0.read_back(job, written, entity, value, || self.read(Lane::Confirm)).await
    }

    async fn call(&self, _action: &str, _: &Arguments, job: &Job) -> Result<Json, Failure> {
        let request = Request { command: CALIBRATE, argument: 0 };
        self.0.link.ask_in(Lane::Command(job.ticket()), request).await?;
        Ok(Json::Null)
    }
}
