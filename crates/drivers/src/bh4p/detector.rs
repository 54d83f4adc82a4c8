//! One detector at work: its reads, and the commands that it takes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bus2mqtt_bus::{BusError, Heard, Lane, Link, Retry};
use bus2mqtt_codec_bh4p::{Info, Live, Parameters, Reply, Request};
use bus2mqtt_model::{Arguments, DeviceHandle, ErrorCode, Failure, Handler, Job, Json, Value};
use parking_lot::Mutex;

use super::alarms::Alarms;
use super::channels::Channels;
use super::describe;
use super::exchange::Ask;
use crate::agree::agreed;
use crate::confirm::confirm;
use crate::identity::IdentityCheck;

/// What watches for alarms goes before the steps of a download.
const WATCH: Lane<'static> = Lane::Confirm;
/// For a reply of another kind than was asked for, which the bus does not hand over.
pub(super) const NO_REPLY: BusError = BusError::Timeout(Heard::Noise);

pub(super) struct Detector {
    pub(super) device: DeviceHandle,
    pub(super) link: Link,
    pub(super) channels: Mutex<Channels>,
    identity: IdentityCheck,
    was_connected: AtomicBool,
}

/// Parameters that are equal even if a limit is not a number.
struct Bitwise(Parameters);

impl PartialEq for Bitwise {
    fn eq(&self, other: &Self) -> bool {
        let fields = |Self(it): &Self| {
            let amounts = [it.low_limit, it.high_limit, it.range].map(f32::to_bits);
            (it.enabled, it.gas, it.unit, it.decimals, amounts)
        };
        fields(self) == fields(other)
    }
}

impl Detector {
    pub(super) fn new(device: DeviceHandle, link: Link, alarms: Arc<Alarms>) -> Self {
        let channels = Mutex::new(Channels::new(device.clone(), alarms));
        let identity = IdentityCheck::new(&device, link.bus());
        Self { device, link, channels, identity, was_connected: AtomicBool::new(false) }
    }

    pub(super) async fn connect(&self, retry: Retry) -> Result<(), BusError> {
        self.link.ask_in(WATCH, Ask(Request::Connect, retry)).await?;
        self.was_connected.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub(super) async fn disconnect(self: Arc<Self>) {
        if self.was_connected.load(Ordering::Relaxed) {
            // We leave whether or not it answers.
            let _ = self.link.ask_in(WATCH, Ask(Request::Disconnect, Retry::Never)).await;
        }
    }

    /// Reads what the detector is. It has no serial number, so its model stands for its identity.
    pub(super) async fn identify(&self) -> Result<(), BusError> {
        let ask = async {
            let info = self.read_info().await?;
            self.identity.report(&describe::model_of(&info));
            self.channels.lock().take_info(info);
            Ok(())
        };
        self.identity.run(ask).await
    }

    async fn read_info(&self) -> Result<Info, BusError> {
        let read = |lane| async move {
            match self.link.ask_in(lane, Ask(Request::Info, Retry::Harmless)).await? {
                Reply::Info(info) => Ok(info),
                _ => Err(NO_REPLY),
            }
        };
        agreed(WATCH, read, |info| self.channels.lock().info() == Some(info)).await
    }

    pub(super) async fn read_parameters(
        &self,
        channel: u8,
        retry: Retry,
    ) -> Result<Parameters, BusError> {
        let read = |lane| async move {
            match self.link.ask_in(lane, Ask(Request::Parameters(channel), retry)).await? {
                Reply::Parameters(parameters) => Ok(Bitwise(parameters)),
                _ => Err(NO_REPLY),
            }
        };
        let known = self.channels.lock().parameters(channel).map(Bitwise);
        agreed(WATCH, read, |new| known.as_ref() == Some(new)).await.map(|Bitwise(it)| it)
    }

    /// Reads a channel and publishes it. `None` if its replies are implausible.
    pub(super) async fn read_live(
        &self,
        channel: u8,
        retry: Retry,
    ) -> Result<Option<Live>, BusError> {
        let read = || async move {
            match self.link.ask_in(WATCH, Ask(Request::Live(channel), retry)).await? {
                Reply::Live(live) => Ok(live),
                _ => Err(NO_REPLY),
            }
        };
        let fits = |live: &Live| self.channels.lock().fits(live);
        let is_odd = |live: &Live| self.channels.lock().is_odd(live);
        let mut live = read().await?;
        if !fits(&live) || is_odd(&live) {
            // Either the line damaged it, or the next one says the same.
            let first = std::mem::replace(&mut live, read().await?);
            if !fits(&live) {
                let parameters = self.read_parameters(channel, retry).await?;
                let mut channels = self.channels.lock();
                channels.take_parameters(&[parameters]);
                channels.tolerate(&first, &live);
            }
            if !fits(&live) || (is_odd(&live) && !is_odd(&first)) {
                return Ok(None);
            }
        }
        if self.identity.is_due() {
            self.identify().await?;
        }
        self.channels.lock().take_live(&live);
        Ok(Some(live))
    }

    async fn mute(&self, muted: bool, job: &Job) -> Result<(), Failure> {
        let channel = self.channels.lock().mute_channel().ok_or_else(no_channels)?;
        let request = Ask(Request::Mute(muted), Retry::Harmless);
        let written = self.link.ask_in(Lane::Command(job.ticket()), request).await;
        let read_back = || async move {
            let live = self.read_live(channel, Retry::Harmless).await?;
            Ok(live.is_some_and(|live| live.muted == Some(muted)))
        };
        let mismatch =
            || "the detector acknowledged, but its live data does not show it".to_owned();
        confirm(written.map(drop).map_err(Failure::from), read_back, mismatch).await
    }
}

pub(super) fn no_channels() -> Failure {
    Failure::new(ErrorCode::Offline, "the detector has not yet named an enabled channel")
}

impl Handler for Detector {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        match (entity, value.as_bool()) {
            ("mute", Some(muted)) => self.mute(muted, job).await,
            _ => Err(Failure::unknown(entity)),
        }
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        match action {
            "records" => self.records(arguments, job).await,
            "clear_records" => self.clear_records(arguments, job).await,
            _ => Err(Failure::unknown(action)),
        }
    }
}
