//! Nothing in a BP-S frame is escaped, so passthrough data can hold a whole frame.

use bus2mqtt_sim::bps::Module;

use super::{commands, frame, start_host};
use crate::rig::{Rig, pass};

const HEADER: &str = "BB CC 00 10 00 10 41 0E";
/// A command that sets a signal.
const PAYLOAD: &str = "BB CC 00 10 00 07 84 01 00 05 04 00 04 A9";
const CHECKSUM: u8 = 0x48;
const REPLY_TO_PAYLOAD: u8 = 0x85;

fn event_names(rig: &Rig) -> Vec<String> {
    rig.events().iter().map(|event| event.event.to_string()).collect()
}

#[tokio::test(start_paused = true)]
async fn a_frame_that_pauses_keeps_its_payload_whatever_we_send_meanwhile() {
    let whole = [frame(HEADER), frame(PAYLOAD), vec![CHECKSUM]].concat();
    for split in 1..whole.len() {
        for pause_ms in [100, 600] {
            let (rig, line, _) = start_host(Module::example(1), "").await;
            line.inject(&whole[..split]);
            pass(30).await;
            let command = rig.submit("lamp/signal_0008", "ON");
            pass(pause_ms - 30).await;
            let case = format!("{pause_ms} ms after {split} bytes");
            assert_eq!(commands(&line), [0u8; 0], "{case}: we talk over it");
            line.inject(&whole[split..]);

            assert!(command.outcome().await.result.is_ok(), "{case}");
            assert!(!commands(&line).contains(&REPLY_TO_PAYLOAD), "{case}");
            assert_eq!(event_names(&rig), ["data"], "{case}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_payload_of_a_frame_that_is_cut_short_or_damaged_is_not_obeyed() {
    for end in [vec![], vec![CHECKSUM + 1]] {
        let (rig, line, _) = start_host(Module::example(1), "").await;
        line.inject(&[frame(HEADER), frame(PAYLOAD), end].concat());
        pass(3000).await;
        assert!(!commands(&line).contains(&REPLY_TO_PAYLOAD));
        assert_eq!(event_names(&rig), [""; 0]);
        assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
    }
}
