use bus2mqtt_codec::testing::hex;
use bus2mqtt_codec::{Explain, Parsed};
use bus2mqtt_codec_bh4p::Explainer;

use crate::examples::{REAL_LIVE, REAL_RECORD};

#[test]
fn frames_are_explained_with_units_and_faults_by_name() {
    for (bytes, words) in [
        ("AA0007AD11100600030455", "record count request: channel=4"),
        (
            REAL_LIVE,
            "live data reply: channel=1, gas=carbon_monoxide, value=1.3888836 ppm, range=1000 ppm, \
             status=normal, decimals=0, muted=true, enabled=false, updated=true",
        ),
        (
            "AA001AB0011003000001000005000000000048420000164300007A447755",
            "channel parameters reply: channel=1, enabled=true, gas=carbon_monoxide, decimals=0, \
             low_limit=50 %, high_limit=150 %, range=1000 %",
        ),
        (
            REAL_RECORD,
            "record reply: channel=1, index=0, value=508.6, status=high_alarm, \
             time=2016-07-25T14:38:26",
        ),
        ("AA0007AD11100400000555", "function 04 can break the detector, and is never to be sent"),
        ("AA0007AC", "wrong checksum: the frame has 0xAC, its bytes give 0xAD"),
        ("AA0007AD01100000001055", "wrong checksum: the frame has 0x10, its bytes give 0x11"),
        ("AA0007AD01100000001154", "the frame does not end in 0x55"),
        ("AAFF", "the length is more than any function has"),
        ("AA001AB0011000", "the length does not fit the function"),
        ("AA0007AD01100A", "the function is not 00 to 09"),
    ] {
        let said = match Explainer.explain(&hex(bytes), None) {
            Parsed::Frame { message, .. } => message.to_string(),
            Parsed::Invalid(fault) => fault.to_string(),
            Parsed::Incomplete => "incomplete".to_owned(),
        };
        assert_eq!(said, words);
    }
}
