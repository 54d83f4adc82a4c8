//! The gateway as the master of one bus, which all its devices share.

use std::sync::{Arc, Weak};
use std::time::Duration;

use bus2mqtt_bus::{Bus, BusError, Lane, Link};
use bus2mqtt_codec_bhm::{BhmEncoder, DeviceId, DeviceType, Frame, Identity};
use bus2mqtt_codec_modbus::BROADCAST;
use bus2mqtt_model::{ErrorCode, Failure, Job, Json};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::output::{SceneLock, Switch};
use crate::modbus::{FRAMING, Slave};

/// Devices begin their answers to a roll call within 15 ms, if the line is free.
const QUIET_AFTER_ROLL_CALL: Duration = Duration::from_millis(50);
/// Lets a device store its new address before it is polled there.
const QUIET_AFTER_OTHER_FRAMES: Duration = Duration::from_millis(20);

/// What a command asks of the task that answers registrations.
pub(super) enum RegistrarRequest {
    Forget { id: DeviceId, result: oneshot::Sender<Result<(), Failure>> },
    ClearSecondMaster,
}

pub(super) struct Master {
    pub(super) id: DeviceId,
    /// For frames that get no reply.
    pub(super) broadcast: Link,
    pub(super) scene_lock: SceneLock,
    /// The outputs of all stations and lights, which a scene may change.
    switches: Mutex<Vec<Weak<Switch>>>,
    registrar: mpsc::Sender<RegistrarRequest>,
}

impl Master {
    pub(super) fn new(id: DeviceId, bus: &Bus, registrar: mpsc::Sender<RegistrarRequest>) -> Self {
        let broadcast = bus.link(FRAMING, BROADCAST);
        Self { id, broadcast, scene_lock: Arc::default(), switches: Mutex::default(), registrar }
    }

    /// For Modbus requests to one device.
    pub(super) fn slave_at(&self, address: u8) -> Slave {
        Slave::accepting_register_count(self.broadcast.bus().link(FRAMING, address))
    }

    /// Sends a registration frame.
    pub(super) async fn send(&self, lane: Lane<'_>, frame: Frame) -> Result<(), BusError> {
        let is_roll_call = matches!(frame, Frame::RollCall { .. });
        let quiet = if is_roll_call { QUIET_AFTER_ROLL_CALL } else { QUIET_AFTER_OTHER_FRAMES };
        self.broadcast.tell(lane, BhmEncoder, frame, quiet).await
    }

    /// Gives a device its address.
    pub(super) async fn send_acceptance(&self, lane: Lane<'_>, device: DeviceId, address: u8) {
        let master_type = DeviceType::MASTER;
        let frame = Frame::Accepted { device, address, master_type, master: self.id };
        // This fails only if the port is lost, and the roll call at its return makes up for that.
        let _ = self.send(lane, frame).await;
    }

    pub(super) async fn send_roll_call(&self, lane: Lane<'_>) -> Result<(), BusError> {
        self.send(lane, Frame::RollCall { master: Identity::calling(self.id) }).await
    }

    /// Carries out the action `roll_call`.
    pub(super) async fn roll_call(&self, job: &Job) -> Result<Json, Failure> {
        // A second master that is still there objects, which brings the warning back.
        self.registrar.send(RegistrarRequest::ClearSecondMaster).await.map_err(bus_stopped)?;
        self.send_roll_call(Lane::Command(job.ticket())).await?;
        Ok(Json::Null)
    }

    /// Carries out the action `forget`.
    pub(super) async fn forget(&self, id: DeviceId) -> Result<Json, Failure> {
        let (result, receiver) = oneshot::channel();
        self.registrar.send(RegistrarRequest::Forget { id, result }).await.map_err(bus_stopped)?;
        receiver.await.map_err(bus_stopped)??;
        Ok(Json::Null)
    }

    /// The switch stays on the list for as long as its device runs.
    pub(super) fn add_switch(&self, switch: &Arc<Switch>) {
        let mut switches = self.switches.lock();
        switches.retain(|known| known.strong_count() > 0);
        switches.push(Arc::downgrade(switch));
    }

    pub(super) fn switches(&self) -> Vec<Arc<Switch>> {
        self.switches.lock().iter().filter_map(Weak::upgrade).collect()
    }
}

fn bus_stopped<E>(_channel_error: E) -> Failure {
    Failure::new(ErrorCode::Offline, "the bus has stopped")
}
