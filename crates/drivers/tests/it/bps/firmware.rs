//! As host: the firmware upgrade.

use std::time::Duration;

use bus2mqtt_codec_bps::{Command, Reply};
use bus2mqtt_model::{self as model, ErrorCode, Json, Origin, Pending, Request};
use bus2mqtt_sim::bps::Module;
use serde_json::json;

use super::{BUS, FAN, LAMP, assert_sent, commands, failure_of, has_problem, start_host};
use crate::rig::{Rig, pass, within};

fn upgrade(rig: &Rig, image: &[u8], mut arguments: Json) -> Pending {
    arguments["confirm"] = true.into();
    let arguments = arguments.as_object().unwrap().clone();
    let command = model::Command::Call { arguments, image: Some(image.to_vec().into()) };
    rig.hub.submit(Request::new("lamp", "firmware", command, Origin::Http))
}

#[tokio::test(start_paused = true)]
async fn an_image_goes_unpadded_in_frames_of_64_bytes() {
    let (rig, line, module) = start_host(Module::example(1), "").await;
    let image: Vec<u8> = (0..67).collect();
    let outcome = upgrade(&rig, &image, json!({})).outcome().await;
    assert_eq!(outcome.result, Ok(json!({"size": 67, "checksum": 0x2233_4410})));
    assert_sent(
        &line,
        &[
            "BB CC 00 01 00 03 06 BC CB 91",
            "01 08 00 00 00 00 43",
            "BB CC 00 01 00 47 0A 00 40 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F 10 11 12 \
             13 14 15 16 17 18 19 1A 1B 1C 1D 1E 1F 20 21 22 23 24 25 26 27 28 29 2A 2B 2C 2D 2E \
             2F 30 31 32 33 34 35 36 37 38 39 3A 3B 3C 3D 3E 3F 00 00 00 00 72",
            "01 0A 00 03 40 41 42 00 00 00 40",
            "01 0C CB BC 00 00 00 00 43 22 33 44 10",
            "BB CC 00 01 00 03 0E BC BC 8A",
        ],
    );
    assert_eq!(module.with(|module| module.image.clone()), image);
    within(2000, || rig.device("lamp").description().firmware.as_deref() == Some("2.1.0.0")).await;
    assert_eq!(rig.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn an_address_selects_the_specified_mode() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    let arguments = json!({"address": "0x08000000", "chunk": 4});
    upgrade(&rig, &[1, 2, 3, 4, 5], arguments).outcome().await.result.unwrap();
    assert_sent(
        &line,
        &[
            "01 08 01 00 00 00 05 08 00 00 00",
            "01 0A 01 04 01 02 03 04 08 00 00 00",
            "01 0A 01 01 05 08 00 00 04",
            "01 0C CB BC 01 00 00 00 05 06 02 03 04 08 00 00 00",
        ],
    );
}

#[tokio::test(start_paused = true)]
async fn a_wrong_image_or_argument_is_refused_before_a_byte_is_sent() {
    let (rig, line, _) = start_host(Module::example(1), "").await;
    for (size, arguments) in [
        (0, json!({})),
        (model::MAX_IMAGE_BYTES + 1, json!({})),
        (2, json!({"chunk": 0})),
        (2, json!({"chunk": 256})),
        (2, json!({"address": u32::MAX})),
    ] {
        let outcome = upgrade(&rig, &vec![0; size], arguments).outcome().await;
        assert_eq!(outcome.result.unwrap_err().code, ErrorCode::Invalid);
    }
    assert!(!commands(&line).contains(&0x06));
}

#[tokio::test(start_paused = true)]
async fn others_are_polled_meanwhile_and_the_modules_own_commands_are_busy() {
    let mut module = Module::example(1);
    module.quirks.slow = vec![(Command::Erase, Duration::from_secs(50))];
    let (rig, line, _) = start_host(module, FAN).await;
    line.attach(Module::example(2));
    within(20_000, || rig.is_online("fan")).await;
    let mut progress = rig.hub.progress();
    let pending = upgrade(&rig, &[7; 6400], json!({}));
    pass(1000).await;
    for _ in 0..56 {
        line.transcript();
        assert_eq!(rig.set("lamp/signal_0008", "ON").await, Err(ErrorCode::Busy));
        assert_eq!(rig.call("lamp/reboot", json!({"confirm": true})).await, Err(ErrorCode::Busy));
        pass(1000).await;
        assert!(
            rig.device("fan").reading("network_state").unwrap().at.elapsed().as_millis() < 1200
        );
        assert!(line.sent().iter().all(|frame| frame[3] == 0x02 || frame[6] == 0x0A));
    }
    assert_eq!(rig.set("fan/signal_0008", "ON").await, Ok(()));
    pending.outcome().await.result.unwrap();
    let mut steps: Vec<_> = std::iter::from_fn(|| progress.try_recv().ok()).collect();
    assert!((20..60).contains(&steps.len()), "{}", steps.len());
    steps.retain(|step| step.done == step.total);
    let steps: Vec<_> = steps.iter().map(|step| step.step).collect();
    assert_eq!(steps, ["launch", "erase", "write", "verify", "reboot"]);
    assert_eq!(rig.set("lamp/signal_0008", "ON").await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_failed_step_stops_it_and_is_named() {
    for (refusal, words, is_flash_touched) in [
        (Reply::Launch(1), "launch: the device says: not supported", false),
        (Reply::Erase(3), "erase: the device says: wrong size", false),
        (Reply::Erase(0x20), "erase: the device says: failed (status 32)", true),
        (Reply::Write(2), "write (byte 0): the device says: wrong chunk size", true),
        (Reply::Verify(0x10), "verify", true),
        (
            Reply::Reboot(1),
            "reboot: the device says: busy (status 1). The image is verified",
            false,
        ),
    ] {
        let (mut module, last) = (Module::example(1), refusal.command().request_word());
        module.quirks.canned = vec![refusal];
        let (rig, line, _) = start_host(module, "").await;
        let failure = upgrade(&rig, &[7; 100], json!({})).outcome().await.result.unwrap_err();
        assert!(failure.code == ErrorCode::Refused && failure.message.contains(words), "{failure}");
        pass(5000).await;
        let furthest = commands(&line).into_iter().filter(|it| (0x06..=0x0E).contains(it)).max();
        assert_eq!(furthest, Some(last));
        assert_eq!(has_problem(&rig, "not been verified"), is_flash_touched, "{words}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_upgrade_goes_on_when_the_module_does_not_support_erase() {
    let mut module = Module::example(1);
    module.quirks.canned = vec![Reply::Erase(1), Reply::Write(0), Reply::Verify(0)];
    let (rig, line, _) = start_host(module, "").await;
    upgrade(&rig, &[1, 2, 3], json!({})).outcome().await.result.unwrap();
    assert_sent(
        &line,
        &[
            "BB CC 00 01 00 03 06 BC CB 91",
            "01 08 00 00 00 00 03",
            "01 0A 00 03 01 02 03 00 00 00 00",
            "01 0C CB BC 00 00 00 00 03 01 02 03 00",
            "BB CC 00 01 00 03 0E BC BC 8A",
        ],
    );
    assert_eq!(rig.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn without_erase_a_module_is_unverified_once_it_may_have_written() {
    for (write, is_flash_touched) in [(0, true), (0x10, true), (1, false)] {
        let mut module = Module::example(1);
        module.quirks.canned = vec![Reply::Erase(1), Reply::Write(write), Reply::Verify(1)];
        let (rig, line, _) = start_host(module, "").await;
        let failure = upgrade(&rig, &[7; 100], json!({})).outcome().await.result.unwrap_err();
        assert_eq!(failure.code, ErrorCode::Refused);
        assert!(!commands(&line).contains(&0x0E));
        assert_eq!(has_problem(&rig, "not been verified"), is_flash_touched, "{failure}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_write_is_not_repeated() {
    let mut module = Module::example(1);
    module.quirks.ignores = vec![Command::Write];
    let (rig, line, _) = start_host(module, "").await;
    let failure = upgrade(&rig, &[7; 100], json!({})).outcome().await.result.unwrap_err();
    assert!(failure.code == ErrorCode::Timeout && failure.message.contains("write"), "{failure}");
    assert_eq!(commands(&line), [0x06, 0x08, 0x0A]);
}

#[tokio::test(start_paused = true)]
async fn no_reboot_follows_an_upgrade_that_a_crash_cut_short_unless_it_is_forced() {
    let (rig, line, module) = start_host(Module::example(1), "").await;
    upgrade(&rig, &[7; 6400], json!({}));
    pass(2000).await;
    let rig = Rig::resume(&format!("{BUS}{LAMP}"), &line, rig.kill());
    within(10_000, || rig.is_online("lamp")).await;
    for action in ["reboot", "factory_reset"] {
        let failure = failure_of(&rig, "lamp", action, json!({"confirm": true})).await;
        assert!(failure.message.contains("was not verified"), "{failure}");
    }
    assert!(!module.with(|module| module.booted_unverified));
    rig.call("lamp/reboot", json!({"confirm": true, "force": true})).await.unwrap();
    assert!(module.with(|module| module.booted_unverified) && rig.hub.problems().is_empty());
}
