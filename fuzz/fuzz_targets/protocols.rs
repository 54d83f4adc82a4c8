//! Every protocol's decoder, as `decode` and the view of live traffic use it.
#![no_main]

use bus2mqtt_drivers::PROTOCOLS;
use bus2mqtt_fuzz::check_explainer;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for protocol in PROTOCOLS {
        check_explainer(|| protocol.explainer(), data);
    }
});
