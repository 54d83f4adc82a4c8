//! The aquarium controller, both directions.
#![no_main]

use bus2mqtt_codec_aquarium::{Explainer, ToController, ToGateway};
use bus2mqtt_fuzz::{check_explainer, check_parser, check_written};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for message in check_parser(ToGateway::parse, data).into_iter().flatten() {
        check_written(ToGateway::parse, &Ok(message.clone()), |out| message.encode(out).is_ok());
    }
    for message in check_parser(ToController::parse, data).into_iter().flatten() {
        check_written(ToController::parse, &Ok(message.clone()), |out| message.encode(out).is_ok());
    }
    check_explainer(|| Box::new(Explainer::default()), data);
});
