//! The firmware upgrade: launch, erase, write, verify, reboot.

use std::time::Duration;

use bus2mqtt_bus::Lane;
use bus2mqtt_codec_bps::{Reply, Request, image_checksum};
use bus2mqtt_model::{Arguments, Failure, Job, Json};
use serde_json::json;
use tokio::time::{Instant, timeout};

use super::module::Module;
use crate::bps::remote::{accepted, unreadable};

const DEFAULT_CHUNK: u8 = 64;
const PROGRESS_EVERY: Duration = Duration::from_millis(250);
/// A disk that hangs must not leave the module waiting.
pub(super) const DISK_TIMEOUT: Duration = Duration::from_secs(2);

struct Upgrade<'a> {
    module: &'a Module,
    job: &'a Job,
    image: &'a [u8],
    size: u32,
    address: Option<u32>,
    chunk: u8,
}

impl Module {
    pub(super) async fn upgrade(&self, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        let (image, address) = (arguments.image(), arguments.get::<Option<u32>>("address")?);
        let fits = |size: &u32| address.unwrap_or(0).checked_add(size.saturating_sub(1)).is_some();
        let size = u32::try_from(image.len()).ok().filter(fits);
        let size = size.ok_or_else(|| Failure::invalid("the image would end past 0xFFFFFFFF"))?;
        let chunk = arguments.get::<Option<u8>>("chunk")?.unwrap_or(DEFAULT_CHUNK).max(1);
        let turn = tokio::select! {
            turn = self.turn.write() => turn,
            failure = job.ticket().cancelled() => return Err(failure),
        };
        let name = self.device.name();
        tracing::info!("{name}: upgrading its firmware, {size} bytes");
        let outcome = Upgrade { module: self, job, image, size, address, chunk }.run().await;
        match &outcome {
            Ok(_) => tracing::info!("{name}: the firmware is verified, and the module reboots"),
            Err(failure) => tracing::warn!("{name}: {failure}"),
        }
        self.expect_restart();
        drop(turn);
        self.describe();
        outcome
    }
}

impl Upgrade<'_> {
    async fn run(&self) -> Result<Json, Failure> {
        let Self { module, job, size, address, .. } = *self;
        let checksum = image_checksum(self.image);
        self.step("launch", module.order(Request::Launch, job)).await?;
        self.step("erase", self.erase()).await?;
        self.write().await?;
        self.step("verify", self.order(Request::Verify { size, checksum, address })).await?;
        self.mark_unverified(false).await;
        self.step("reboot", self.order(Request::Reboot)).await.map_err(|failure| {
            Failure::new(failure.code, format!("{failure}. The image is verified; call reboot"))
        })?;
        Ok(json!({ "size": size, "checksum": checksum }))
    }

    async fn step(
        &self,
        name: &'static str,
        work: impl Future<Output = Result<Reply, Failure>>,
    ) -> Result<(), Failure> {
        self.job.progress(name, 0, 1);
        work.await.map_err(|failure| stopped_at(name, failure))?;
        self.job.progress(name, 1, 1);
        Ok(())
    }

    async fn erase(&self) -> Result<Reply, Failure> {
        let was_unverified = self.module.state.lock().record.unverified;
        self.mark_unverified(true).await;
        let request = Request::Erase { size: self.size, address: self.address };
        let reply = self.module.remote().ask(Lane::Poll, request).await?.ok_or_else(unreadable)?;
        // These reject the request itself, so the flash is as it was.
        if matches!(reply, Reply::Erase(1..=4)) {
            self.mark_unverified(was_unverified).await;
        }
        accepted(reply)
    }

    async fn write(&self) -> Result<(), Failure> {
        let offsets = (0..self.size).step_by(self.chunk.into());
        let mut next_progress = Instant::now();
        for (offset, chunk) in offsets.zip(self.image.chunks(self.chunk.into())) {
            if Instant::now() >= next_progress {
                self.job.progress("write", offset.into(), self.size.into());
                next_progress = Instant::now() + PROGRESS_EVERY;
            }
            let position = self.address.unwrap_or(0) + offset;
            let is_addressed = self.address.is_some();
            self.order(Request::Write { chunk: chunk.to_vec(), position, is_addressed })
                .await
                .map_err(|failure| stopped_at(&format!("write (byte {offset})"), failure))?;
        }
        self.job.progress("write", self.size.into(), self.size.into());
        Ok(())
    }

    /// In turn with the other modules' polls.
    async fn order(&self, request: Request) -> Result<Reply, Failure> {
        self.module.remote().order(Lane::Poll, request).await
    }

    /// It is stored first, so that it is known after a crash too.
    async fn mark_unverified(&self, is_unverified: bool) {
        if let Some(saved) = self.module.note(|record| record.unverified = is_unverified) {
            let _ = timeout(DISK_TIMEOUT, saved).await;
        }
    }
}

fn stopped_at(step: &str, failure: Failure) -> Failure {
    Failure::new(failure.code, format!("the upgrade stopped at the step {step}: {failure}"))
}
