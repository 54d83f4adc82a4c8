//! The explanations that `monitor` and `decode` print.

use bus2mqtt_codec::testing::hex;
use bus2mqtt_codec::{Explain, Explanation, Fault, Parsed};
use bus2mqtt_codec_bps::Explainer;

fn explain(text: &str) -> Parsed<Explanation> {
    Explainer::new().explain(&hex(text), None)
}

#[test]
fn fields_are_named_and_numbers_are_decimal() {
    for (text, line) in [
        ("BB CC 00 10 00 02 01 43 56", "ping reply: from=1, to=0, class=C"),
        (
            "BB CC 00 10 00 06 05 00 00 00 25 80 C0",
            "baud rate reply: from=1, to=0, status=0, result=ok, rate=9600 baud",
        ),
        (
            "BB CC 00 01 00 06 08 00 00 01 00 00 10",
            "erase firmware request: from=0, to=1, mode=automatic, size=65536 bytes",
        ),
        (
            "BB CC 00 10 00 05 41 03 58 59 5A 64",
            "passthrough data: from=1, to=0, length=3, data=XYZ",
        ),
        (
            "BB CC 00 01 00 09 82 01 E0 01 05 41 BC CC CD 09",
            "report signals request: from=0, to=1, signal_e001=23.6, signal_e001_type=float",
        ),
        (
            "BB CC 00 01 00 07 82 01 00 01 02 01 00 8F",
            "report signals request: from=0, to=1, signal_0001=256, signal_0001_type=u16",
        ),
        (
            "BB CC 00 10 00 06 8F 04 C0 00 02 07 72",
            "network address reply: from=1, to=0, address=192.0.2.7",
        ),
        ("BB CC 00 10 00 03 91 5A 5A 58", "heartbeat reply: from=1, to=0, interval=23130 s"),
        ("BB CC 00 01 00 02 70 05 78", "unknown command: from=0, to=1, command=112, data=[05]"),
    ] {
        assert_eq!(explain(text).message().unwrap().to_string(), line);
    }
}

#[test]
fn every_example_of_the_document_is_explained() {
    for (text, ..) in crate::document::examples() {
        assert!(!explain(text).message().unwrap().name.contains("unknown"), "{text}");
    }
}

#[test]
fn a_malformed_frame_says_what_is_wrong() {
    let fault = Fault::Malformed("the data end inside a field");
    assert_eq!(explain("BB CC 00 01 00 08 82 01 00 01 06 03 41 42 19"), Parsed::Invalid(fault));
}

#[test]
fn the_key_is_hidden_even_in_a_malformed_frame() {
    for text in [
        "BB CC 00 01 00 07 EE 01 02 03 4B 45 59 E5",
        "BB CC 00 10 00 08 EF 00 02 00 03 4B 45 59 F5",
        "BB CC 00 01 00 07 EE 01 02 04 4B 45 59 E6",
    ] {
        let explanation = explain(text).message().unwrap();
        assert_eq!(explanation.secret, Some(9..hex(text).len()));
        assert!(explanation.to_string().ends_with("parameter=2, value=hidden"), "{explanation}");
    }
}
