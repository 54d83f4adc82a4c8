//! Switching a station or a light, and repeating the last write for `repeat_writes`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane, Retry};
use bus2mqtt_codec_bhm::Model;
use bus2mqtt_codec_bhm::registers::Output;
use bus2mqtt_codec_modbus::Operation;
use bus2mqtt_model::{COMMAND_DEADLINE, ErrorCode, Failure, Job, Origin, Ticket, Value};
use parking_lot::Mutex;
use tokio::sync::RwLock;
use tokio::time::Instant;

use super::models::{BRIGHTNESS, LIGHT, POWER};
use super::settings::DeviceSettings;
use super::write_lock::WriteLock;
use crate::confirm::confirm;
use crate::modbus::{ModbusDevice, RawWrite, ReadReply, Span, WrittenBits};
use crate::polled::unless_cancelled;

const REPEAT_EVERY: Duration = Duration::from_secs(4);

/// Keeps a scene from falling between a command's read and its write. The commands of a bus share
/// the lock, and a scene takes it alone.
pub(super) type SceneLock = Arc<RwLock<()>>;

/// The output of a station or a light.
pub(super) struct Switch {
    device: Arc<ModbusDevice>,
    register: u16,
    is_light: bool,
    repeat_writes: bool,
    scene_lock: SceneLock,
    /// Held from reading the register until the device shows the write, since a light's state and
    /// level share the register.
    write_lock: WriteLock,
    repeat: Mutex<Option<Repeat>>,
    /// A light's level when it was last read, however long ago that is.
    last_level: AtomicU8,
}

/// What a user last wrote. It is repeated until anything else changes the output.
struct Repeat {
    output: Output,
    due: Instant,
    /// For cancelling a repeat that waits for the line.
    ticket: Option<Ticket>,
}

/// The part of the register that a command sets.
#[derive(Clone, Copy)]
enum Change {
    State(bool),
    Level(u8),
}

impl Change {
    fn from_value(value: &Value) -> Result<Self, Failure> {
        if let Some(on) = value.as_bool() {
            return Ok(Self::State(on));
        }
        let level =
            value.as_integer().ok_or_else(|| Failure::invalid("a level is a whole number"))?;
        Ok(Self::Level(level))
    }

    fn apply(self, output: Output) -> Output {
        match self {
            Self::State(on) => Output { on, ..output },
            Self::Level(level) => Output { level, ..output },
        }
    }
}

impl Switch {
    /// `None` for a model with no output.
    pub(super) fn new(
        device: &Arc<ModbusDevice>,
        model: Model,
        settings: &DeviceSettings,
        scene_lock: &SceneLock,
    ) -> Option<Arc<Self>> {
        Some(Arc::new(Self {
            device: device.clone(),
            register: model.output_register()?,
            is_light: model == Model::Light,
            repeat_writes: settings.repeat_writes,
            scene_lock: scene_lock.clone(),
            write_lock: WriteLock::default(),
            repeat: Mutex::new(None),
            last_level: AtomicU8::new(0),
        }))
    }

    pub(super) fn is_online(&self) -> bool {
        self.device.handle.is_online()
    }

    pub(super) fn has_entity(&self, entity: &str) -> bool {
        entity == self.state_entity() || (self.is_light && entity == BRIGHTNESS)
    }

    fn state_entity(&self) -> &'static str {
        if self.is_light { LIGHT } else { POWER }
    }

    fn span(&self) -> Span {
        Span::holding(self.register, 1)
    }

    /// `None` if the register says neither on nor off.
    fn decode(&self, words: &[u16]) -> Option<Output> {
        let output = Output::from_register(*words.first()?)?;
        Some(if self.is_light { output } else { Output { level: 0, ..output } })
    }

    /// Reads the output, and publishes it.
    pub(super) async fn read(&self, lane: Lane<'_>) -> Result<ReadReply, BusError> {
        let reply = self.device.slave.read(lane, self.span()).await?;
        if let ReadReply::Values(words) = &reply {
            self.device.unsettled.lock().record_read(self.span(), words);
            self.publish(self.decode(words));
        }
        Ok(reply)
    }

    fn publish(&self, output: Option<Output>) {
        let repeated = self.repeat.lock().as_ref().map(|repeat| repeat.output);
        if repeated != output {
            self.stop_repeating();
        }
        if let Some(output) = output {
            self.last_level.store(output.level, Ordering::Relaxed);
        }
        if self.is_light {
            self.device.handle.set(BRIGHTNESS, output.map(|output| output.level));
        }
        self.device.handle.set(self.state_entity(), output.map(|output| output.on));
    }

    /// Carries out a command for one of its entities: a level if `value` is a number.
    pub(super) async fn set(&self, value: &Value, job: &Job) -> Result<(), Failure> {
        let change = Change::from_value(value)?;
        let _locks = self.lock(job).await?;
        let (output, written) = loop {
            let read_at = Instant::now();
            let output = self.output_after(change, job).await?;
            if let Some(written) = self.write_change(output, read_at, job).await {
                break (output, written);
            }
            job.ticket().check(Instant::now())?;
        };
        if self.is_light {
            self.record_write(change, value, output, written.is_ok());
        }
        let has_change = |shown: Output| change.apply(shown) == shown;
        self.read_back(job, written, |shown| shown.is_some_and(has_change)).await?;
        if self.repeat_writes && !job.origin().is_safety() {
            let due = Instant::now() + REPEAT_EVERY;
            *self.repeat.lock() = Some(Repeat { output, due, ticket: None });
        }
        Ok(())
    }

    /// Keeps a write of the other half of a light's register from undoing this one.
    fn record_write(&self, change: Change, value: &Value, output: Output, is_acknowledged: bool) {
        let (entity, mask) = match change {
            Change::State(_) => (LIGHT, 0xFF00),
            Change::Level(_) => (BRIGHTNESS, 0x00FF),
        };
        if !is_acknowledged {
            self.device.unsettled.lock().withdraw(entity);
            return;
        }
        let bits = WrittenBits {
            entity: entity.into(),
            value: value.clone(),
            span: self.span(),
            words: vec![output.to_register()],
            mask: vec![mask],
        };
        self.device.unsettled.lock().add(bits, self.device.handle.timing().settle);
    }

    /// Carries out `write_registers`. If that covers the output, the output's rules apply.
    pub(super) async fn write_raw(&self, write: &RawWrite, job: &Job) -> Result<(), Failure> {
        self.device.check_guarded_write(write, Some(self.span()), job).await?;
        let Some(&[word]) = write.words_for(self.span()) else {
            return self.device.write_raw(write, job).await;
        };
        let [state, level] = word.to_be_bytes();
        let max_level = if self.is_light { 100 } else { 0 };
        let is_defined = state <= 1 && level <= max_level;
        if !is_defined && matches!(job.origin(), Origin::Share { .. }) {
            return Err(Failure::invalid(format!("{word:#06X} is no state of its output")));
        }
        // A word that the vendor's document does not define may well switch the output on.
        let on = state != 0 || (level != 0 && !self.is_light);
        let name = self.device.handle.name();
        job.permit(name, self.state_entity(), on.into()).await?;
        if self.is_light {
            job.permit(name, BRIGHTNESS, level.into()).await?;
        }
        let _locks = self.lock(job).await?;
        self.forget_last_writes();
        let written = self.device.write_raw(write, job).await;
        self.read_back(job, written, |shown| shown == self.decode(&[word])).await
    }

    /// Waits until nothing else changes the output. An interlock or a time limit does not wait for a
    /// scene.
    async fn lock<'a>(&'a self, job: &Job) -> Result<impl Send + use<'a>, Failure> {
        self.stop_repeating();
        let scene_guard = if job.origin().is_safety() {
            None
        } else {
            Some(unless_cancelled(job, self.scene_lock.read()).await?)
        };
        let write_guard = unless_cancelled(job, self.write_lock.lock(job)).await?;
        // The command that held the lock may have started new repeats.
        self.stop_repeating();
        Ok((scene_guard, write_guard))
    }

    /// What to write: the change, and the rest of the register as it is now.
    async fn output_after(&self, change: Change, job: &Job) -> Result<Output, Failure> {
        if !self.is_light {
            return Ok(change.apply(Output { on: false, level: 0 }));
        }
        match (self.read_light().await, change) {
            (Ok(current), _) => Ok(change.apply(current)),
            // Switching off, or for a rule, must not fail with the read. The last known level will do.
            (Err(_), Change::State(on)) if !on || job.origin().is_safety() => {
                Ok(Output { on, level: self.last_level.load(Ordering::Relaxed) })
            }
            (Err(failure), _) => Err(failure),
        }
    }

    async fn read_light(&self) -> Result<Output, Failure> {
        let mut words = self.read(Lane::Confirm).await?.into_values()?;
        self.device.unsettled.lock().apply(&self.device.handle, self.span(), &mut words);
        let undefined = || Failure::refused("the light says neither on nor off; switch it off");
        self.decode(&words).ok_or_else(undefined)
    }

    fn published(&self, entity: &str) -> Value {
        self.device.handle.value(entity).unwrap_or(Value::None)
    }

    /// `None` if another master may have written since `read_at`, so that the light must be read
    /// again. A rule's write goes out all the same.
    async fn write_change(
        &self,
        output: Output,
        read_at: Instant,
        job: &Job,
    ) -> Option<Result<(), Failure>> {
        if !self.is_light || job.origin().is_safety() {
            return Some(self.write(output, job.ticket(), Retry::Harmless).await);
        }
        let lane = Lane::Command(job.ticket());
        let operation = self.write_operation(output);
        self.device.slave.write_after_read(lane, operation, Retry::Harmless, read_at).await
    }

    fn write_operation(&self, output: Output) -> Operation {
        Operation::WriteRegister { address: self.register, value: output.to_register() }
    }

    async fn write(&self, output: Output, ticket: &Ticket, retry: Retry) -> Result<(), Failure> {
        self.device.slave.write(Lane::Command(ticket), self.write_operation(output), retry).await
    }

    /// Finishes a write: reads the output until it `is_wanted`.
    async fn read_back(
        &self,
        job: &Job,
        written: Result<(), Failure>,
        is_wanted: impl Fn(Option<Output>) -> bool,
    ) -> Result<(), Failure> {
        let is_shown = || async {
            match self.read(Lane::Confirm).await? {
                ReadReply::Values(words) => Ok(is_wanted(self.decode(&words))),
                ReadReply::Refused(_) => Ok(false),
            }
        };
        confirm(&self.device.handle, job, written, is_shown, || self.mismatch_message()).await
    }

    fn mismatch_message(&self) -> String {
        let state = self.published(self.state_entity());
        let mut message = format!("it was acknowledged, but the device shows {state}");
        if self.is_light {
            message += &format!(" at {} %", self.published(BRIGHTNESS));
        }
        message
    }

    /// Call this before the whole output is set anew, so that no earlier write is sent again.
    pub(super) fn forget_last_writes(&self) {
        self.stop_repeating();
        self.device.unsettled.lock().forget(self.span());
    }

    pub(super) fn stop_repeating(&self) {
        let repeat = self.repeat.lock().take();
        if let Some(Repeat { ticket: Some(ticket), .. }) = repeat {
            ticket.cancel(Failure::new(ErrorCode::Superseded, "the output has changed"));
        }
    }

    pub(super) fn repeat_due(&self) -> Option<Instant> {
        self.repeat.lock().as_ref().map(|repeat| repeat.due)
    }

    /// Repeats the last write. Call it when it is due, and just after the output was read.
    pub(super) async fn repeat_last_write(&self) {
        let now = Instant::now();
        let ticket = Ticket::new(Some(now + COMMAND_DEADLINE));
        let output = {
            let Some(repeat) = &mut *self.repeat.lock() else { return };
            // After a late repeat, the next one does not follow at once.
            repeat.due = (repeat.due + REPEAT_EVERY).max(now + REPEAT_EVERY / 2);
            repeat.ticket = Some(ticket.clone());
            repeat.output
        };
        // Nobody waits for the result, and the next poll shows the output.
        let _ = self.write(output, &ticket, Retry::Never).await;
    }
}
