//! The action `firmware`. Its steps are launch, erase, write, verify and reboot.

use std::time::Duration;

use bus2mqtt_bus::Lane;
use bus2mqtt_codec_bps::{Reply, Request, image_checksum};
use bus2mqtt_model::{Arguments, Failure, Job, Json, wait_for_disk};
use serde_json::json;
use tokio::time::Instant;

use super::device::Module;
use crate::bps::exchange::{check_status, malformed_reply};
use crate::polled::unless_cancelled;

const DEFAULT_CHUNK_LEN: u8 = 64;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);
/// The status of a step that the module does not have.
const NOT_SUPPORTED: u8 = 1;

/// An upgrade in progress.
struct Upgrade<'a> {
    module: &'a Module,
    job: &'a Job,
    image: &'a [u8],
    size: u32,
    /// Where the image goes in the flash. With `None`, the module chooses.
    address: Option<u32>,
    /// How many bytes of the image go into one frame.
    chunk_len: u8,
}

pub(super) async fn upgrade(
    module: &Module,
    arguments: &Arguments,
    job: &Job,
) -> Result<Json, Failure> {
    let image = arguments.image();
    let address: Option<u32> = arguments.get("address")?;
    let too_large = || Failure::invalid("the image would end past the address 0xFFFFFFFF");
    let size = u32::try_from(image.len()).map_err(|_| too_large())?;
    if address.unwrap_or(0).checked_add(size.saturating_sub(1)).is_none() {
        return Err(too_large());
    }
    let chunk_len = arguments.get::<Option<u8>>("chunk")?.unwrap_or(DEFAULT_CHUNK_LEN).max(1);
    let lock = unless_cancelled(job, module.upgrade_lock.write()).await?;
    let name = module.handle.name();
    tracing::info!("{name}: upgrading its firmware, {size} bytes");
    let result = Upgrade { module, job, image, size, address, chunk_len }.run().await;
    match &result {
        Ok(_) => tracing::info!("{name}: the firmware is verified, and the module reboots"),
        Err(failure) => tracing::warn!("{name}: {failure}"),
    }
    module.expect_restart();
    drop(lock);
    // With the lock released, this reports a flash that was left unverified.
    module.describe();
    result
}

impl Upgrade<'_> {
    async fn run(&self) -> Result<Json, Failure> {
        let Self { module, job, size, address, .. } = *self;
        let checksum = image_checksum(self.image);
        self.step("launch", module.execute(Request::Launch, job)).await?;
        let was_unverified = module.state.lock().record.unverified;
        let erase_reply = self.step("erase", self.erase(was_unverified)).await?;
        let is_flash_intact = !was_unverified && erase_reply == Reply::Erase(NOT_SUPPORTED);
        self.write(is_flash_intact).await?;
        self.step("verify", self.execute(Request::Verify { size, checksum, address })).await?;
        self.store_unverified(false).await;
        if let Err(failure) = self.step("reboot", self.execute(Request::Reboot)).await {
            let message = format!("{failure}. The image is verified; call reboot");
            return Err(Failure::new(failure.code, message));
        }
        Ok(json!({ "size": size, "checksum": checksum }))
    }

    /// Runs a step of one request, and reports its progress.
    async fn step(
        &self,
        name: &'static str,
        request: impl Future<Output = Result<Reply, Failure>>,
    ) -> Result<Reply, Failure> {
        self.job.progress(name, 0, 1);
        let reply = request.await.map_err(|failure| stopped_at(name, failure))?;
        self.job.progress(name, 1, 1);
        Ok(reply)
    }

    async fn erase(&self, was_unverified: bool) -> Result<Reply, Failure> {
        // Stored before the flash is touched, so that it is known after a crash too.
        self.store_unverified(true).await;
        let reply = self.ask(Request::Erase { size: self.size, address: self.address }).await?;
        match reply {
            // Such a module makes room as it writes, so the upgrade goes on.
            Reply::Erase(NOT_SUPPORTED) => return Ok(reply),
            // These statuses reject the request itself, so the flash is unchanged.
            Reply::Erase(2..=4) => self.store_unverified(was_unverified).await,
            _ => {}
        }
        check_status(reply)
    }

    /// `is_flash_intact` says that the flash still holds a verified image, as nothing was erased.
    async fn write(&self, is_flash_intact: bool) -> Result<(), Failure> {
        let offsets = (0..self.size).step_by(self.chunk_len.into());
        let mut next_progress = Instant::now();
        for (offset, chunk) in offsets.zip(self.image.chunks(self.chunk_len.into())) {
            if Instant::now() >= next_progress {
                self.job.progress("write", offset.into(), self.size.into());
                next_progress = Instant::now() + PROGRESS_INTERVAL;
            }
            self.write_chunk(offset, chunk, is_flash_intact && offset == 0)
                .await
                .map_err(|failure| stopped_at(&format!("write (byte {offset})"), failure))?;
        }
        self.job.progress("write", self.size.into(), self.size.into());
        Ok(())
    }

    async fn write_chunk(
        &self,
        offset: u32,
        chunk: &[u8],
        is_flash_intact: bool,
    ) -> Result<Reply, Failure> {
        let position = self.address.unwrap_or(0) + offset;
        let is_addressed = self.address.is_some();
        let request = Request::Write { chunk: chunk.to_vec(), position, is_addressed };
        let reply = self.ask(request).await?;
        // These statuses reject the request itself, so the flash is unchanged.
        if is_flash_intact && matches!(reply, Reply::Write(1..=3)) {
            self.store_unverified(false).await;
        }
        check_status(reply)
    }

    /// Sends a request in the lane of the polls, so that other modules are polled meanwhile.
    async fn ask(&self, request: Request) -> Result<Reply, Failure> {
        let reply = self.module.remote().ask(Lane::Poll, request).await?;
        reply.ok_or_else(malformed_reply)
    }

    /// Like [`Self::ask`], but an error status is a failure.
    async fn execute(&self, request: Request) -> Result<Reply, Failure> {
        check_status(self.ask(request).await?)
    }

    async fn store_unverified(&self, is_unverified: bool) {
        let saving = self.module.update_record(|record| record.unverified = is_unverified);
        if let Some(saving) = saving {
            let _ = wait_for_disk(saving).await;
        }
    }
}

fn stopped_at(step: &str, failure: Failure) -> Failure {
    Failure::new(failure.code, format!("the upgrade stopped at the step {step}: {failure}"))
}
