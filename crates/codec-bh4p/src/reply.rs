//! What the detector sends. Every number in it is little-endian.

use std::{fmt, io};

use bus2mqtt_codec::{Parsed, Parser};
use bytes::{Buf, BufMut, BytesMut};
use tokio_util::codec::Encoder;

use crate::codes::{Gas, MUTED, NOT_MUTED, Status, Unit, mute_code};
use crate::frame::{self, Class, Function};

/// The model's name is padded to this length with NULs.
const MODEL_LEN: usize = 10;
/// What is sent for a status or flag that the document does not define.
const UNDEFINED: u8 = 0xFF;

/// What a detector answers.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    /// The session has begun.
    Connected,
    /// The session has ended.
    Disconnected,
    /// The detector's model and number of channels.
    Info(Info),
    /// How a channel is set up.
    Parameters(Parameters),
    /// A channel's live value.
    Live(Live),
    /// The number of records. The reply does not say which channel it is about.
    RecordCount(u32),
    /// One record.
    Record(Record),
    /// This channel's records are erased.
    RecordsCleared(u8),
    /// Whether the buzzer is muted.
    Mute(bool),
}

/// A detector's model and number of channels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Info {
    /// The version, where 1 stands for 1.0.
    pub version: u8,
    /// How many channels it has.
    pub channels: u8,
    /// The model's name, such as `BH-4P`. It has at most 10 bytes.
    pub model: String,
}

/// How a channel is set up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameters {
    /// The channel.
    pub channel: u8,
    /// Whether it is in use.
    pub enabled: bool,
    /// The gas that the channel measures.
    pub gas: Gas,
    /// The unit of its values.
    pub unit: Unit,
    /// How many decimals the display shows.
    pub decimals: u16,
    /// The limit of the low alarm.
    pub low_limit: f32,
    /// The limit of the high alarm.
    pub high_limit: f32,
    /// The highest value that the channel can measure.
    pub range: f32,
}

/// A channel's live value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Live {
    /// The channel.
    pub channel: u8,
    /// Use [`Parameters::enabled`] instead: a real detector sends false for a working channel.
    pub enabled: bool,
    /// A flag that the document lists as unused.
    pub updated: bool,
    /// The reading, not rounded. It means nothing while the status is invalid.
    pub value: f32,
    /// How many decimals the display shows.
    pub decimals: u16,
    /// The alarm status; `None` for a code that the document does not define.
    pub status: Option<Status>,
    /// The gas that the channel measures.
    pub gas: Gas,
    /// The unit of its values.
    pub unit: Unit,
    /// The highest value that the channel can measure.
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
    /// The alarm status; `None` for a code that the document does not define.
    pub status: Option<Status>,
    /// When it was recorded, by the detector's clock.
    pub time: RecordTime,
}

/// Years since 2000, month, day, hour, minute and second. It displays as `2016-07-25T14:38:26`.
///
/// It need not be a valid date: the document's own example has month 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordTime(pub [u8; 6]);

impl Record {
    /// The reading.
    ///
    /// The document does not say whether the number is signed. If the status is normal, the highest
    /// 1000 values are taken as negative, from a sensor that has drifted just below zero.
    pub fn value(&self) -> f64 {
        let signed = self.tenths.cast_signed();
        let is_negative = self.status == Some(Status::Normal) && (-1000..0).contains(&signed);
        let tenths = if is_negative { f64::from(signed) } else { f64::from(self.tenths) };
        tenths / 10.0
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
        frame::parse(Class::Reply, bytes).map(|(function, data)| read_data(function, data))
    }
}

/// Parses the reply to a mute request. The document's example of it has function 09, and its table
/// has 00, which otherwise answers a connect.
pub(crate) fn parse_mute_reply(bytes: &[u8]) -> Parsed<Reply> {
    frame::parse(Class::Reply, bytes).filter_map(|(function, data)| match function {
        Function::Mute | Function::Connect => Some(read_data(Function::Mute, data)),
        _ => None,
    })
}

/// `data` must have the length that the function calls for.
///
/// Each `get` consumes its bytes, so the fields below stand in the order of the wire.
fn read_data(function: Function, mut data: &[u8]) -> Reply {
    match function {
        Function::Connect => Reply::Connected,
        Function::Disconnect => Reply::Disconnected,
        Function::Info => Reply::Info(Info {
            version: data.get_u8(),
            channels: data.get_u8(),
            model: text_before_nul(data),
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
            muted: match data.get_u8() {
                MUTED => Some(true),
                NOT_MUTED => Some(false),
                _ => None,
            },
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
        Function::Mute => Reply::Mute(data.get_u8() == MUTED),
    }
}

fn text_before_nul(bytes: &[u8]) -> String {
    let len = bytes.iter().position(|byte| *byte == 0).unwrap_or(bytes.len());
    String::from_utf8_lossy(&bytes[..len]).into_owned()
}

impl Encoder<Reply> for Replies {
    type Error = io::Error;

    fn encode(&mut self, reply: Reply, out: &mut BytesMut) -> io::Result<()> {
        let status_code = |status: Option<Status>| status.map_or(UNDEFINED, |status| status as u8);
        let mut data = Vec::new();
        match &reply {
            Reply::Connected | Reply::Disconnected => data.put_u8(0),
            Reply::Info(info) => {
                if info.model.len() > MODEL_LEN {
                    return Err(io::Error::other("a model name has at most 10 bytes"));
                }
                data.put_u8(info.version);
                data.put_u8(info.channels);
                data.put_slice(info.model.as_bytes());
                data.put_bytes(0, MODEL_LEN - info.model.len());
            }
            Reply::Parameters(parameters) => {
                data.put_u8(parameters.channel);
                data.put_u8(parameters.enabled.into());
                data.put_u16_le(parameters.gas.0);
                data.put_u16_le(parameters.unit.0);
                data.put_u16_le(parameters.decimals);
                data.put_f32_le(parameters.low_limit);
                data.put_f32_le(parameters.high_limit);
                data.put_f32_le(parameters.range);
            }
            Reply::Live(live) => {
                data.put_u8(live.channel);
                data.put_u8(live.enabled.into());
                data.put_u8(live.updated.into());
                data.put_f32_le(live.value);
                data.put_u16_le(live.decimals);
                data.put_u16_le(status_code(live.status).into());
                data.put_u16_le(live.gas.0);
                data.put_u16_le(live.unit.0);
                data.put_f32_le(live.range);
                data.put_u8(live.muted.map_or(UNDEFINED, mute_code));
            }
            Reply::RecordCount(count) => data.put_u32_le(*count),
            Reply::Record(record) => {
                data.put_u8(record.channel);
                data.put_u32_le(record.index);
                data.put_u16_le(record.tenths);
                data.put_u8(status_code(record.status));
                data.put_slice(&record.time.0);
            }
            Reply::RecordsCleared(channel) => data.put_u8(*channel),
            Reply::Mute(muted) => data.put_u8(mute_code(*muted)),
        }
        frame::write(Class::Reply, reply.function(), &data, out);
        Ok(())
    }
}
