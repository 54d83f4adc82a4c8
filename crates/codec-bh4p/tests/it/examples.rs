use bus2mqtt_codec::testing::{assert_decodes, encode, hex};
use bus2mqtt_codec::{Fault, FrameDecoder, Parsed};
use bus2mqtt_codec_bh4p::{
    Gas, Info, Live, Parameters, Record, RecordTime, Replies, Reply, Request, Requests, Status,
    Unit,
};

// These two are from a real detector, logged by the authors of github.com/ZKRT/MainBoard.
pub(crate) const REAL_LIVE: &str = "AA001AB001100500000001F0C6B13F000001000000060000007A44009455";
pub(crate) const REAL_RECORD: &str = "AA0014BE011007000000000000DE13031007190E261AE455";

/// The document has no example of the last but one.
pub(crate) const REQUESTS: [(&str, Request); 9] = [
    ("AA0007AD11100000010055", Request::Connect),
    ("AA0007AD11100100000055", Request::Disconnect),
    ("AA0007AD11100200010255", Request::Info),
    ("AA0007AD11100300000255", Request::Parameters(0)),
    ("AA0007AD11100500000455", Request::Live(0)),
    ("AA0007AD11100600030455", Request::RecordCount(3)),
    ("AA000BA11110070000000000000655", Request::Record { channel: 0, index: 0 }),
    ("AA0007AD11100800020B55", Request::ClearRecords(2)),
    ("AA0007AD11100900010955", Request::Mute(false)),
];

const LIVE: Live = Live {
    channel: 0,
    enabled: false,
    updated: true,
    value: 0.0,
    decimals: 0,
    status: Some(Status::Normal),
    gas: Gas::CARBON_MONOXIDE,
    unit: Unit(5),
    range: 1000.0,
    muted: Some(false),
};

fn record(tenths: u16, status: Status, time: [u8; 6]) -> Record {
    Record { channel: 0, index: 0, tenths, status: Some(status), time: RecordTime(time) }
}

pub(crate) fn replies() -> Vec<(&'static str, Reply)> {
    let parameters = Parameters {
        channel: 0,
        enabled: true,
        gas: Gas::CARBON_MONOXIDE,
        unit: Unit(5),
        decimals: 0,
        low_limit: 50.0,
        high_limit: 150.0,
        range: 1000.0,
    };
    let info = Info { version: 1, channels: 4, model: "BH-4P".into() };
    let real = Live { value: 1.388_883_6, unit: Unit(6), muted: Some(true), ..LIVE };
    vec![
        ("AA0007AD01100000001155", Reply::Connected),
        ("AA0007AD01100100001055", Reply::Disconnected),
        ("AA0012B801100200010442482D345000000000005555", Reply::Info(info)),
        (
            "AA001AB0011003000001000005000000000048420000164300007A447755",
            Reply::Parameters(parameters),
        ),
        ("AA001AB00110050000000100000000000001000000050000007A44012E55", Reply::Live(LIVE)),
        (REAL_LIVE, Reply::Live(real)),
        ("AA000AA001100600090000001E55", Reply::RecordCount(9)),
        (
            "AA0014BE0110070000000000000000000000000004001255",
            Reply::Record(record(0, Status::Invalid, [0, 0, 0, 0, 4, 0])),
        ),
        (REAL_RECORD, Reply::Record(record(5086, Status::HighAlarm, [16, 7, 25, 14, 38, 26]))),
        ("AA0007AD01100800021B55", Reply::RecordsCleared(2)),
        ("AA0007AD01100900011955", Reply::Mute(false)),
    ]
}

#[test]
fn every_request_goes_both_ways() {
    let little_endian = Request::Record { channel: 1, index: 0x0102 };
    for (bytes, request) in
        REQUESTS.into_iter().chain([("AA000BA11110070001020100000455", little_endian)])
    {
        assert_decodes(&FrameDecoder(Requests), &hex(bytes), &request);
        assert_eq!(encode(Requests, request), hex(bytes));
    }
}

#[test]
fn every_reply_goes_both_ways() {
    for (bytes, reply) in replies() {
        assert_decodes(&FrameDecoder(Replies), &hex(bytes), &reply);
        assert_eq!(encode(Replies, reply), hex(bytes));
    }
}

#[test]
fn a_reply_answers_only_its_own_function_channel_and_index() {
    assert!(Request::Live(0).parse_reply(&hex(REAL_LIVE)).message().is_some());
    for (request, bytes) in [
        (Request::Live(1), REAL_LIVE),
        (Request::Parameters(0), REAL_LIVE),
        (Request::Connect, REAL_LIVE),
        (Request::Record { channel: 0, index: 1 }, REAL_RECORD),
        (Request::Connect, REQUESTS[0].0),
    ] {
        assert_eq!(request.parse_reply(&hex(bytes)), Parsed::Invalid(Fault::Unexpected));
    }
}

#[test]
fn mute_is_answered_with_function_09_or_with_the_00_of_the_documents_table() {
    for (bytes, muted) in [
        ("AA0007AD01100900011955", false),
        ("AA0007AD01100000011055", false),
        ("AA0007AD01100000001155", true),
    ] {
        let parsed = Request::Mute(muted).parse_reply(&hex(bytes));
        assert_eq!(parsed, Parsed::Frame { len: 11, message: Reply::Mute(muted) });
    }
    let disconnected = hex("AA0007AD01100100001055");
    assert_eq!(Request::Mute(true).parse_reply(&disconnected), Parsed::Invalid(Fault::Unexpected));
}

#[test]
fn field_fault_17_a_normal_record_of_ffff_is_just_below_zero() {
    assert_eq!(record(0xFFFF, Status::Normal, [0; 6]).value(), -0.1);
    assert_eq!(record(0xFFFF, Status::OverRange, [0; 6]).value(), 6553.5);
    assert_eq!(record(40_000, Status::Normal, [0; 6]).value(), 4000.0);
}

#[test]
fn codes_have_the_documents_meanings() {
    let gases = [0, 1, 2, 3, 9, 16, 17].map(|code| Gas(code).to_string());
    let names = "carbon_monoxide hydrogen_sulfide combustible_gas oxygen ammonia ethylene_oxide";
    assert_eq!(gases.join(" "), format!("{names} gas_17"));
    let units: Vec<_> = (0..8).map(|code| Unit(code).symbol().unwrap_or("?")).collect();
    assert_eq!(units, ["ppm", "%VOL", "%LEL", "ppm", "mg/m³", "%", "ppm", "?"]);
}
