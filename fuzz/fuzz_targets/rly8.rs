//! The RLY-8, binary and JSON, both directions.
#![no_main]

use bus2mqtt_codec_rly8::{binary, json};
use bus2mqtt_fuzz::{check_codec, check_explainer, check_parser, check_written};
use tokio_util::codec::Encoder;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    check_codec(binary::Replies, binary::Replies, data);
    for asked in check_codec(binary::Requests, binary::Requests, data).iter().take(1) {
        let reply = |bytes: &[u8]| binary::parse_reply_to(asked.address, &asked.request, bytes);
        check_parser(reply, data);
    }
    check_explainer(|| Box::new(binary::Explainer::default()), data);

    check_codec(json::Replies, json::Replies, data);
    for request in check_parser(json::Requests, data).into_iter().flatten().take(1) {
        check_parser(|bytes: &[u8]| json::parse_reply_to(&request, bytes), data);
        let write = |out: &mut _| json::Requests.encode(request.clone(), out).is_ok();
        check_written(json::Requests, &Ok(request.clone()), write);
    }
    check_explainer(|| Box::new(json::Explainer::default()), data);
});
