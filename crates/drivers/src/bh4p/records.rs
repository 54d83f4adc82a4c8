//! Downloading and erasing the detector's record log.

use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane, Retry};
use bus2mqtt_codec_bh4p::{Parameters, Record, Reply, Request, Status};
use bus2mqtt_model::{Arguments, Failure, Job, Json, Value};
use jiff::civil::DateTime;
use serde_json::json;

use super::channels::no_enabled_channel;
use super::device::Detector;
use super::entities::MAX_PAGE;
use super::exchange::Ask;
use crate::polled::NO_VALID_REPLY;
use crate::reread::read_until_agreed;

/// One failure loses the whole page, so a read is repeated for longer than a short outage lasts. The
/// pauses leave the line to the live reads.
const DOWNLOAD_RETRY: Retry = Retry::Paced { retries: 4, pause: Duration::from_secs(1) };

impl Detector {
    /// The channels' logs count as one list, from which `start` and `count` choose a page.
    pub(super) async fn download_records(
        &self,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let start = arguments.get::<Option<u64>>("start")?.unwrap_or(0);
        let count = arguments.get::<Option<u64>>("count")?.unwrap_or(MAX_PAGE.into());
        let mut logs = Vec::new();
        for parameters in self.chosen_channels(arguments)? {
            logs.push((parameters, self.count_records(parameters.channel).await?));
        }
        let total: u64 = logs.iter().map(|(_, len)| u64::from(*len)).sum();
        let end = total.min(start + count);
        let page_len = end.saturating_sub(start);
        job.progress("download", 0, page_len);

        let mut records = Vec::new();
        let mut in_earlier_logs = 0;
        for (parameters, len) in logs {
            let index_in_log =
                |position: u64| position.saturating_sub(in_earlier_logs).min(len.into()) as u32;
            for index in index_in_log(start)..index_in_log(end) {
                let record = self.read_record(parameters.channel, index).await?;
                records.push(record_to_json(&record, &parameters));
                job.progress("download", records.len() as u64, page_len);
            }
            in_earlier_logs += u64::from(len);
        }
        let next = (end < total).then_some(end);
        Ok(json!({ "records": records, "total": total, "next": next }))
    }

    pub(super) async fn clear_records(
        &self,
        arguments: &Arguments,
        job: &Job,
    ) -> Result<Json, Failure> {
        let mut cleared = Vec::new();
        for Parameters { channel, .. } in self.chosen_channels(arguments)? {
            // A repeat could erase a record that was made in between.
            let request = Ask(Request::ClearRecords(channel), Retry::Never);
            let reply = self.device.link.ask_in(Lane::Command(job.ticket()), request).await;
            reply.map_err(|error| stopped_at(&format!("channel {}", channel + 1), error))?;
            cleared.push(channel + 1);
        }
        Ok(json!({ "channels": cleared }))
    }

    fn chosen_channels(&self, arguments: &Arguments) -> Result<Vec<Parameters>, Failure> {
        let channels = self.channels.lock();
        let number = arguments.get::<Option<u8>>("channel")?;
        let enabled = channels.enabled();
        if enabled.is_empty() {
            return Err(no_enabled_channel());
        }
        let Some(number) = number else { return Ok(enabled) };
        let Some(chosen) = channels.parameters(number.saturating_sub(1)) else {
            let count = channels.count();
            let cause = format!("there is no channel {number}; the detector has {count}");
            return Err(Failure::invalid(cause));
        };
        Ok(vec![chosen])
    }

    async fn count_records(&self, channel: u8) -> Result<u32, Failure> {
        let read = |_| async move {
            match self.device.link.ask(Ask(Request::RecordCount(channel), DOWNLOAD_RETRY)).await? {
                Reply::RecordCount(count) => Ok(count),
                _ => Err(NO_VALID_REPLY),
            }
        };
        let count = read_until_agreed(Lane::Poll, read, |_| false).await;
        count.map_err(|error| stopped_at(&format!("the count of channel {}", channel + 1), error))
    }

    async fn read_record(&self, channel: u8, index: u32) -> Result<Record, Failure> {
        let request = Ask(Request::Record { channel, index }, DOWNLOAD_RETRY);
        let record = match self.device.link.ask(request).await {
            Ok(Reply::Record(record)) => Ok(record),
            Ok(_) => Err(NO_VALID_REPLY),
            Err(error) => Err(error),
        };
        let place = || format!("record {index} of channel {}", channel + 1);
        record.map_err(|error| stopped_at(&place(), error))
    }
}

fn stopped_at(place: &str, error: BusError) -> Failure {
    let failure = Failure::from(error);
    Failure::new(failure.code, format!("it stopped at {place}: {failure}"))
}

fn record_to_json(record: &Record, parameters: &Parameters) -> Json {
    let [year, rest @ ..] = record.time.0;
    let [month, day, hour, minute, second] = rest.map(u8::cast_signed);
    let is_valid_time =
        DateTime::new(2000 + i16::from(year), month, day, hour, minute, second, 0).is_ok();
    let has_value = record.status.is_some_and(|status| status != Status::Invalid);
    json!({
        "channel": record.channel + 1,
        "index": record.index,
        "time": if is_valid_time { record.time.to_string() } else { String::new() },
        "value": Value::from(has_value.then(|| record.value())),
        "unit": parameters.unit.symbol().unwrap_or_default(),
        "status": record.status.unwrap_or(Status::Invalid).name(),
        "gas": parameters.gas.to_string(),
    })
}
