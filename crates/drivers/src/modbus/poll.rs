//! Reading a device's registers when they are due, and acting on each kind of reply.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{BusError, Lane};
use bus2mqtt_codec_modbus::Exception;
use tokio::time::Instant;

use super::device::ModbusDevice;
use super::exchange::ReadReply;
use super::map::Span;
use super::problems::{Cause, RegisterProblems};
use super::reads::ReadList;
use crate::polled::Poll;

/// What a device with no registers is asked. Even a refusal shows that it is there.
pub(super) const PRESENCE_READ: Span = Span::holding(0, 1);
/// A read that the device ignores costs whole timeouts, so it is repeated no more often than this.
pub(crate) const RETRY_IGNORED_AFTER: Duration = Duration::from_secs(30);
const RETRY_BUSY_AFTER: Duration = Duration::from_secs(1);
/// How long a read stays split if the device does not accept it whole.
const REJOIN_AFTER_ILLEGAL_REQUEST: Duration = Duration::from_secs(600);
/// How long a read stays split if the device reported a failure of its own, which may pass.
const REJOIN_AFTER_DEVICE_FAILURE: Duration = Duration::from_secs(10);

/// Polls a device that has no registers, only to know whether it is online.
pub(super) struct PresencePoller(pub(super) Arc<ModbusDevice>);

impl Poll for PresencePoller {
    async fn poll(&mut self) -> Result<(), BusError> {
        self.0.slave.read(Lane::Poll, PRESENCE_READ).await?;
        Ok(())
    }
}

/// Reads the registers of a device's map, and publishes their values.
pub(crate) struct RegisterReader {
    device: Arc<ModbusDevice>,
    reads: ReadList,
    /// The first value of a long read that timed out. The next round begins by reading it alone,
    /// which tells a device that ignores long reads from one that is gone.
    short_read: Option<Span>,
    problems: RegisterProblems,
}

impl Poll for RegisterReader {
    fn poll(&mut self) -> impl Future<Output = Result<(), BusError>> {
        // A poll comes early only when the port was lost or is back.
        let is_early = self.next_due().is_some_and(|due| due > Instant::now());
        if is_early {
            self.make_all_due();
        }
        self.read_due()
    }

    /// `None` if the map has no registers.
    fn next_due(&self) -> Option<Instant> {
        self.reads.next_due()
    }
}

impl RegisterReader {
    /// Every register is due at once.
    pub(crate) fn new(device: Arc<ModbusDevice>) -> Self {
        let reads = ReadList::new(&device.map);
        Self { device, reads, short_read: None, problems: RegisterProblems::default() }
    }

    pub(crate) fn make_all_due(&mut self) {
        self.reads.make_all_due();
    }

    /// Makes one round of the reads that are due, which may be none. It fails at the first sign
    /// that the device is gone, and then every read is due.
    pub(crate) async fn read_due(&mut self) -> Result<(), BusError> {
        let round_start = Instant::now();
        self.reads.rejoin_if_due(&self.device.map, round_start);

        let mut has_answered = false;
        if let Some(span) = self.short_read.take() {
            self.device.slave.read(Lane::Poll, span).await?;
            has_answered = true;
        }

        let mut position = 0;
        while let Some(index) = self.reads.index_in_round(position) {
            // Each reply below either plans the read's next turn or splits it. After a split, the
            // first half is at this position and still due.
            if self.reads[index].schedule.due() > round_start {
                position += 1;
                continue;
            }
            let span = self.device.map.span_of(&self.reads[index].registers);
            match self.device.slave.read(Lane::Poll, span).await {
                Ok(reply) => {
                    has_answered = true;
                    self.handle_reply(index, reply, round_start);
                }
                Err(BusError::Timeout(_)) if has_answered && self.reads[index].was_ignored => {
                    self.handle_ignored_again(index);
                }
                Err(error) => {
                    if matches!(error, BusError::Timeout(_)) {
                        self.handle_timeout(index, has_answered);
                    }
                    self.reads.make_all_due();
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    fn handle_reply(&mut self, index: usize, reply: ReadReply, round_start: Instant) {
        match reply {
            ReadReply::Values(words) => {
                self.reads[index].record_answer(round_start);
                self.publish(index, &words);
            }
            ReadReply::Refused(exception) if exception.is_transient() => self.handle_busy(index),
            ReadReply::Refused(exception) => self.handle_refusal(index, exception, round_start),
        }
    }

    fn publish(&mut self, index: usize, words: &[u16]) {
        let ModbusDevice { map, handle, .. } = &*self.device;
        let registers = &self.reads[index].registers;
        let span = map.span_of(registers);
        let mut has_any_recovered = false;
        for register in map.registers_in(registers) {
            let Some(own_words) = span.slice_for(register.span, words) else { continue };
            has_any_recovered |= self.problems.publish(handle, register, own_words);
        }
        // Whatever caused a split may be over too.
        if has_any_recovered {
            self.reads.rejoin_after(Duration::ZERO);
        }
    }

    /// A busy device keeps its values until they expire, and is asked again soon.
    fn handle_busy(&mut self, index: usize) {
        let schedule = &mut self.reads[index].schedule;
        schedule.postpone(schedule.period().min(RETRY_BUSY_AFTER));
        self.device.freshness.record_miss_if_online();
    }

    /// Splits a refused read, until only the values that the device lacks are refused.
    fn handle_refusal(&mut self, index: usize, exception: Exception, round_start: Instant) {
        if let Some(split_point) = self.split_point(index) {
            self.reads.split(index, split_point, rejoin_delay(exception));
        } else {
            self.reads[index].record_answer(round_start);
            self.report_problem(index, Cause::Refused(exception));
        }
    }

    /// The device may be gone, or may ignore only this read. The next round finds out which, by
    /// beginning with other reads.
    fn handle_timeout(&mut self, index: usize, has_answered: bool) {
        let read = &mut self.reads[index];
        read.was_ignored |= has_answered;
        self.short_read = self.device.map.first_of_several(&read.registers);
        self.reads.begin_rounds_after(index);
    }

    /// Some devices ignore a read that they should refuse. That counts as a refusal the second time,
    /// and does not make the device offline.
    fn handle_ignored_again(&mut self, index: usize) {
        if let Some(split_point) = self.split_point(index) {
            self.reads.split(index, split_point, REJOIN_AFTER_ILLEGAL_REQUEST);
        } else {
            let schedule = &mut self.reads[index].schedule;
            schedule.postpone(schedule.period().max(RETRY_IGNORED_AFTER));
            self.report_problem(index, Cause::Ignored);
        }
    }

    fn split_point(&self, index: usize) -> Option<usize> {
        self.device.map.split_point(&self.reads[index].registers)
    }

    fn report_problem(&mut self, index: usize, cause: Cause) {
        let ModbusDevice { map, handle, .. } = &*self.device;
        for register in map.registers_in(&self.reads[index].registers) {
            self.problems.report(handle, &register.entity.key, cause);
        }
    }
}

fn rejoin_delay(exception: Exception) -> Duration {
    match exception {
        Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE => {
            REJOIN_AFTER_ILLEGAL_REQUEST
        }
        _ => REJOIN_AFTER_DEVICE_FAILURE,
    }
}
