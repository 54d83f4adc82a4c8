//! BP-S: frames, and their messages with either numbering of the types.
#![no_main]

use bus2mqtt_codec_bps::{Codec, Explainer, Frame, Message, TypeCodes};
use bus2mqtt_fuzz::{assert_same, check_explainer, check_parser, check_written};
use tokio_util::codec::Encoder;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for frame in check_parser(Codec, data) {
        check_written(Codec, &frame, |out| Codec.encode(&frame, out).is_ok());
        for codes in [TypeCodes::Library, TypeCodes::Document] {
            let error_reply = || frame.reply_to_malformed().map(Message::Reply);
            if let Some(message) = frame.message(codes).ok().or_else(error_reply)
                && let Ok(written) = Frame::new(frame.route, &message, codes)
            {
                assert_same(&written.message(codes).ok(), &Some(message));
            }
        }
    }
    check_explainer(|| Box::new(Explainer::new()), data);
});
