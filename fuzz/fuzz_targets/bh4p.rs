//! The BH-4P, both directions.
#![no_main]

use bus2mqtt_codec_bh4p::{Explainer, Replies, Requests};
use bus2mqtt_fuzz::{check_codec, check_explainer, check_parser};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    check_codec(Replies, Replies, data);
    for request in check_codec(Requests, Requests, data).iter().take(2) {
        check_parser(|bytes: &[u8]| request.parse_reply(bytes), data);
    }
    check_explainer(|| Box::new(Explainer::default()), data);
});
