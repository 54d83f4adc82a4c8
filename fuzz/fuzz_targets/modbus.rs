//! Modbus RTU: requests, replies, and what is taken for the reply to a request.
#![no_main]

use bus2mqtt_codec_modbus::{Explainer, ModbusEncoder, ReplyParser, ReplyTo, RequestParser};
use bus2mqtt_fuzz::{check_codec, check_explainer, check_parser};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    check_codec(ReplyParser, ModbusEncoder, data);
    for request in check_codec(RequestParser, ModbusEncoder, data).iter().take(2) {
        check_parser(ReplyTo::new(request).accepting_register_count(data.len() % 2 == 1), data);
    }
    check_explainer(|| Box::new(Explainer::default()), data);
});
