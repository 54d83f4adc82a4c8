//! What the detector sends. Every number in it is little-endian.

use std::{fmt, io};

use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Buf, BufMut, BytesMut};
use tokio_util::codec::Encoder;

use crate::frame::{self, Class, Function};
use crate::{Gas, Status, Unit};

const MODEL_LEN: usize = 10;
/// What is sent for a status or flag that the document does not define.
const UNDEFINED: u8 = 0xFF;

/// What a detector answers.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    /// The session has begun.
    Connected,
    /// It has ended.
    Disconnected,
    /// What the detector is.
    Info(Info),
    /// How a channel is set up.
    Parameters(Parameters),
    /// What a channel reads.
    Live(Live),
    /// How many records there are. It does not say of which channel.
    RecordCount(u32),
    /// One record.
    Record(Record),
    /// This channel's records are gone.
    RecordsCleared(u8),
    /// Whether the buzzer is muted.
    Mute(bool),
}

/// What a detector is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Info {
    /// 1 stands for version 1.0.
    pub version: u8,
    /// How many channels it has.
    pub channels: u8,
    /// Up to 10 bytes, such as `BH-4P`.
    pub model: String,
}

/// How a channel is set up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameters {
    /// The channel.
    pub channel: u8,
    /// Whether it is in use.
    pub enabled: bool,
    /// What it measures.
    pub gas: Gas,
    /// In which unit.
    pub unit: Unit,
    /// How many decimals the display shows.
    pub decimals: u16,
    /// The limit of the low alarm.
    pub low_limit: f32,
    /// The limit of the high alarm.
    pub high_limit: f32,
    /// The most that it can measure.
    pub range: f32,
}

/// What a channel reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Live {
    /// The channel.
    pub channel: u8,
    /// Not to be trusted: a real detector says no for a channel that works.
    pub enabled: bool,
    /// Unused, says the document.
    pub updated: bool,
    /// The reading, not rounded. It means nothing while the status is invalid.
    pub value: f32,
    /// How many decimals the display shows.
    pub decimals: u16,
    /// `None` for a code that the document does not define.
    pub status: Option<Status>,
    /// What it measures.
    pub gas: Gas,
    /// In which unit.
    pub unit: Unit,
    /// The most that it can measure.
    pub range: f32,
    /// Whether the buzzer is muted; `None` for a code that the document does not define.
    pub muted: Option<bool>,
}

/// One entry of a channel's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// The channel.
    pub channel: u8,
    /// Its place in the log, from 0.
    pub index: u32,
    /// The reading in tenths, as sent; see [`Record::value`].
    pub tenths: u16,
    /// `None` for a code that the document does not define.
    pub status: Option<Status>,
    /// When, by the detector's clock.
    pub time: RecordTime,
}

/// Years since 2000, month, day, hour, minute and second, which may be no date at all. It displays
/// as `2016-07-25T14:38:26`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordTime(pub [u8; 6]);

impl Record {
    /// The reading. The document does not say whether it has a sign, so the top 1000 counts are
    /// taken for a sensor just below its zero if the status is normal, and all others as unsigned.
    pub fn value(&self) -> f64 {
        match self.tenths.cast_signed() {
            below @ -1000..0 if self.status == Some(Status::Normal) => f64::from(below) / 10.0,
            _ => f64::from(self.tenths) / 10.0,
        }
    }
}

impl fmt::Display for RecordTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [year, month, day, hour, minute, second] = self.0;
        let year = 2000 + u16::from(year);
        write!(f, "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
    }
}

impl Reply {
    /// The function that it answers.
    pub fn function(&self) -> Function {
        match self {
            Self::Connected => Function::Connect,
            Self::Disconnected => Function::Disconnect,
            Self::Info(_) => Function::Info,
            Self::Parameters(_) => Function::Parameters,
            Self::Live(_) => Function::Live,
            Self::RecordCount(_) => Function::RecordCount,
            Self::Record(_) => Function::Record,
            Self::RecordsCleared(_) => Function::ClearRecords,
            Self::Mute(_) => Function::Mute,
        }
    }
}

/// Parses and encodes replies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replies;

impl Parser for Replies {
    type Message = Reply;

    fn parse(&self, bytes: &[u8]) -> Parsed<Reply> {
        frame::parse(Class::Reply, bytes).map(|(function, data)| read(function, data))
    }
}

/// The fields are read in the order in which they are written here.
fn read(function: Function, mut data: &[u8]) -> Reply {
    match function {
        Function::Connect => Reply::Connected,
        Function::Disconnect => Reply::Disconnected,
        Function::Info => Reply::Info(Info {
            version: data.get_u8(),
            channels: data.get_u8(),
            model: String::from_utf8_lossy(data).split('\0').take(1).collect(),
        }),
        Function::Parameters => Reply::Parameters(Parameters {
            channel: data.get_u8(),
            enabled: data.get_u8() != 0,
            gas: Gas(data.get_u16_le()),
            unit: Unit(data.get_u16_le()),
            decimals: data.get_u16_le(),
            low_limit: data.get_f32_le(),
            high_limit: data.get_f32_le(),
            range: data.get_f32_le(),
        }),
        Function::Live => Reply::Live(Live {
            channel: data.get_u8(),
            enabled: data.get_u8() != 0,
            updated: data.get_u8() != 0,
            value: data.get_f32_le(),
            decimals: data.get_u16_le(),
            status: Status::from_code(data.get_u16_le()),
            gas: Gas(data.get_u16_le()),
            unit: Unit(data.get_u16_le()),
            range: data.get_f32_le(),
            muted: Some(data.get_u8()).filter(|flag| *flag <= 1).map(|flag| flag == 0),
        }),
        Function::RecordCount => Reply::RecordCount(data.get_u32_le()),
        Function::Record => Reply::Record(Record {
            channel: data.get_u8(),
            index: data.get_u32_le(),
            tenths: data.get_u16_le(),
            status: Status::from_code(data.get_u8().into()),
            time: RecordTime(std::array::from_fn(|_| data.get_u8())),
        }),
        Function::ClearRecords => Reply::RecordsCleared(data.get_u8()),
        Function::Mute => Reply::Mute(data.get_u8() == 0),
    }
}

impl Encoder<Reply> for Replies {
    type Error = io::Error;

    fn encode(&mut self, reply: Reply, out: &mut BytesMut) -> io::Result<()> {
        let code = |status: Option<Status>| status.map_or(UNDEFINED, |status| status as u8);
        let mut data = Vec::new();
        match &reply {
            Reply::Connected | Reply::Disconnected => data.put_u8(0),
            Reply::Info(info) => {
                let too_long = || io::Error::other("a model name has at most 10 bytes");
                let padding = MODEL_LEN.checked_sub(info.model.len()).ok_or_else(too_long)?;
                data.extend([info.version, info.channels]);
                data.extend(info.model.bytes());
                data.put_bytes(0, padding);
            }
            Reply::Parameters(it) => {
                data.extend([it.channel, it.enabled.into()]);
                data.extend([it.gas.0, it.unit.0, it.decimals].map(u16::to_le_bytes).concat());
                data.extend([it.low_limit, it.high_limit, it.range].map(f32::to_le_bytes).concat());
            }
            Reply::Live(it) => {
                data.extend([it.channel, it.enabled.into(), it.updated.into()]);
                data.put_f32_le(it.value);
                let words = [it.decimals, code(it.status).into(), it.gas.0, it.unit.0];
                data.extend(words.map(u16::to_le_bytes).concat());
                data.put_f32_le(it.range);
                data.put_u8(it.muted.map_or(UNDEFINED, |muted| (!muted).into()));
            }
            Reply::RecordCount(count) => data.put_u32_le(*count),
            Reply::Record(it) => {
                data.put_u8(it.channel);
                data.put_u32_le(it.index);
                data.put_u16_le(it.tenths);
                data.put_u8(code(it.status));
                data.extend(it.time.0);
            }
            Reply::RecordsCleared(channel) => data.put_u8(*channel),
            Reply::Mute(muted) => data.put_u8((!muted).into()),
        }
        frame::write(Class::Reply, reply.function(), &data, out);
        Ok(())
    }
}
