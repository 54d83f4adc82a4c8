//! BHM: the frames of registration, and the meaning of its Modbus frames.
#![no_main]

use bus2mqtt_codec::Parser;
use bus2mqtt_codec_bhm::{BhmEncoder, BhmParser, Explainer, SceneSetupReply};
use bus2mqtt_fuzz::{check_codec, check_explainer, check_parser};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    check_codec(BhmParser, BhmEncoder, data);
    let scene_reply = SceneSetupReply::new(0x60);
    check_parser(|bytes: &[u8]| scene_reply.parse(bytes), data);
    check_explainer(|| Box::new(Explainer::default()), data);
});
