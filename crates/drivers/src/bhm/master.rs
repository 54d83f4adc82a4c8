//! What the devices of one bus share: our voice on the line, and the way to the registrar.

use std::sync::{Arc, Weak};
use std::time::Duration;

use bus2mqtt_bus::{Bus, BusError, Lane, Link};
use bus2mqtt_codec_bhm::{BhmEncoder, DeviceId, Frame, Identity};
use bus2mqtt_codec_modbus::BROADCAST;
use bus2mqtt_model::{ErrorCode, Failure, Job, Json};
use parking_lot::Mutex;
use tokio::sync::{RwLock, mpsc, oneshot};

use super::member::Member;
use crate::modbus::FRAMING;

/// Devices begin their answers to a roll call within 15 ms, if the line is free.
const QUIET_AFTER_ROLL_CALL: Duration = Duration::from_millis(50);
/// Lets a device store its new address before it is asked under it.
const QUIET_AFTER_OTHERS: Duration = Duration::from_millis(20);

/// What a command needs of the registrar.
pub(super) enum Errand {
    Forget(DeviceId, oneshot::Sender<Result<(), Failure>>),
    /// A roll call follows, which shows whether a second master is still there.
    Recheck,
}

pub(super) struct Master {
    pub(super) id: DeviceId,
    /// For frames that get no reply.
    pub(super) link: Link,
    /// Taken whole for a scene, which must not fall between a command's read and its write.
    pub(super) scene_lock: RwLock<()>,
    outputs: Mutex<Vec<Weak<Member>>>,
    errands: mpsc::Sender<Errand>,
}

impl Master {
    pub(super) fn new(id: DeviceId, bus: &Bus) -> (Arc<Self>, mpsc::Receiver<Errand>) {
        let (errands, receiver) = mpsc::channel(8);
        let (link, scene_lock, outputs) =
            (bus.link(FRAMING, BROADCAST), RwLock::new(()), Mutex::default());
        (Arc::new(Self { id, link, scene_lock, outputs, errands }), receiver)
    }

    pub(super) async fn tell(&self, lane: Lane<'_>, frame: Frame) -> Result<(), BusError> {
        let is_roll_call = matches!(frame, Frame::RollCall { .. });
        let quiet = if is_roll_call { QUIET_AFTER_ROLL_CALL } else { QUIET_AFTER_OTHERS };
        self.link.tell(lane, BhmEncoder, frame, quiet).await
    }

    pub(super) async fn call_roll(&self, lane: Lane<'_>) -> Result<(), BusError> {
        self.tell(lane, Frame::RollCall { master: Identity::calling(self.id) }).await
    }

    /// Carries out `roll_call`.
    pub(super) async fn call_roll_for(&self, job: &Job) -> Result<Json, Failure> {
        self.errands.send(Errand::Recheck).await.map_err(stopped)?;
        self.call_roll(Lane::Command(job.ticket())).await?;
        Ok(Json::Null)
    }

    pub(super) async fn forget(&self, id: DeviceId) -> Result<(), Failure> {
        let (sender, outcome) = oneshot::channel();
        self.errands.send(Errand::Forget(id, sender)).await.map_err(stopped)?;
        outcome.await.map_err(stopped)?
    }

    /// Notes a station or light, for as long as it is served.
    pub(super) fn add_output(&self, member: &Arc<Member>) {
        let mut outputs = self.outputs.lock();
        outputs.retain(|known| known.strong_count() > 0);
        outputs.push(Arc::downgrade(member));
    }

    pub(super) fn outputs(&self) -> Vec<Arc<Member>> {
        self.outputs.lock().iter().filter_map(Weak::upgrade).collect()
    }
}

fn stopped<E>(_: E) -> Failure {
    Failure::new(ErrorCode::Offline, "the bus has stopped")
}

/// Waits for a lock, unless the command expires or is replaced first.
pub(super) async fn in_time<T>(job: &Job, lock: impl Future<Output = T>) -> Result<T, Failure> {
    tokio::select! {
        biased;
        failure = job.ticket().cancelled() => Err(failure),
        guard = lock => Ok(guard),
    }
}
