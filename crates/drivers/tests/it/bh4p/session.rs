use std::time::Duration;

use bus2mqtt_codec::Direction;
use bus2mqtt_codec_bh4p::Request;
use bus2mqtt_model::ErrorCode;

use super::{CONFIG, Room};
use crate::rig::{pass, plan, refusal, within};

#[tokio::test(start_paused = true)]
async fn a_session_is_the_documents_frames_from_connect_to_disconnect() {
    let room = Room::start(CONFIG, |detector| detector.channels.truncate(1));
    pass(1500).await;
    let (info, parameters) = ("AA0007AD11100200010255", "AA0007AD11100300000255");
    let (connect, live) = ("AA0007AD11100000010055", "AA0007AD11100500000455");
    assert_eq!(room.sent(), [connect, info, info, parameters, parameters, live, live]);
    room.rig.bus.stop().await;
    let farewell = bus2mqtt_codec::parse_hex("AA0007AD11100100000055").unwrap();
    assert_eq!(room.line.sent(), [farewell]);
    assert!(!room.detector.with(|detector| detector.connected));
}

#[tokio::test(start_paused = true)]
async fn each_request_follows_the_last_frame_by_50_ms() {
    let room = Room::start(&format!("{CONFIG}poll = '10ms'"), |_| {});
    pass(3000).await;
    let frames = room.line.transcript();
    let pairs = frames.windows(2).filter(|pair| pair[1].direction == Direction::Sent);
    let gaps: Vec<_> = pairs.map(|pair| (pair[1].at - pair[0].at).as_millis()).collect();
    assert!(gaps.len() > 45 && gaps.iter().all(|gap| (50..56).contains(gap)), "{gaps:?}");
}

#[tokio::test(start_paused = true)]
async fn a_reboot_between_two_polls_is_mended_without_going_offline() {
    let room = Room::settled(|_| {}).await;
    room.detector.set_powered(false);
    room.detector.set_powered(true);
    room.channel(1, |channel| channel.value = 7.0);
    within(4000, || {
        assert!(room.rig.is_online("gas"));
        room.shows_the_detector()
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_detector_that_returns_is_read_anew_before_it_is_online() {
    let room = Room::settled(|_| {}).await;
    room.detector.set_powered(false);
    within(7000, || !room.rig.is_online("gas")).await;
    room.detector.with(|detector| detector.channels.swap(0, 3));
    room.detector.set_powered(true);
    within(10_000, || room.rig.is_online("gas")).await;
    assert!(room.shows_the_detector());
    assert_eq!(room.values(["channel_1", "channel_1_low_limit"]), ["20.9", "19.5"]);
}

#[tokio::test(start_paused = true)]
async fn mute_is_sent_as_0_and_read_back() {
    let room = Room::settled(|_| {}).await;
    for (payload, frame) in [("ON", "AA0007AD11100900000855"), ("OFF", "AA0007AD11100900010955")] {
        assert_eq!(room.rig.set("gas/mute", payload).await, Ok(()));
        assert_eq!(room.values(["mute"]), [payload]);
        assert_eq!(room.sent(), [frame, "AA0007AD11100500000455"]);
    }
}

/// Mutes the detector. The test sends its reply, with the function 00 of the document's table.
async fn set_mute_answered_as_the_table_prints(room: &Room, takes: bool) -> Result<(), ErrorCode> {
    room.detector.with(|detector| detector.quirks.ignored = vec![Request::Mute(true)]);
    let (result, ()) = tokio::join!(room.rig.set("gas/mute", "ON"), async {
        pass(100).await;
        room.detector.with(|detector| detector.muted = takes);
        room.line.inject(&bus2mqtt_codec::parse_hex("AA0007AD01100000001155").unwrap());
    });
    result
}

#[tokio::test(start_paused = true)]
async fn a_mute_that_is_answered_with_function_00_is_sent_once_and_read_back() {
    let room = Room::settled(|_| {}).await;
    assert_eq!(set_mute_answered_as_the_table_prints(&room, true).await, Ok(()));
    assert_eq!(room.sent(), ["AA0007AD11100900000855", "AA0007AD11100500000455"]);
    assert_eq!(room.values(["mute"]), ["ON"]);

    let room = Room::settled(|_| {}).await;
    assert_eq!(set_mute_answered_as_the_table_prints(&room, false).await, Err(ErrorCode::Refused));
}

#[tokio::test(start_paused = true)]
async fn a_mute_that_does_not_take_is_refused() {
    let room = Room::settled(|detector| detector.quirks.ignores_mute = true).await;
    assert_eq!(room.rig.set("gas/mute", "ON").await, Err(ErrorCode::Refused));
    assert_eq!(room.values(["mute"]), ["OFF"]);
}

#[tokio::test(start_paused = true)]
async fn field_fault_14_a_muted_detector_is_only_read() {
    let room = Room::start(CONFIG, |detector| detector.muted = true);
    room.channel(1, |channel| channel.value = 200.0);
    pass(120_000).await;
    assert_eq!(room.values(["mute", "alarm"]), ["ON", "ON"]);
    assert!(room.asked().iter().all(|(function, _)| [0, 2, 3, 5].contains(function)));
    // The one write is for the alarm.
    assert_eq!(room.rig.storage.writes(), 1);
}

#[tokio::test(start_paused = true)]
async fn field_fault_15_mute_for_a_dead_detector_is_not_sent_when_it_returns() {
    let room = Room::settled(|_| {}).await;
    room.detector.set_powered(false);
    within(10_000, || !room.rig.is_online("gas")).await;
    assert_eq!(room.rig.set("gas/mute", "ON").await, Err(ErrorCode::Offline));
    pass(60_000).await;
    room.detector.set_powered(true);
    within(15_000, || room.rig.is_online("gas")).await;
    assert!(room.asked().iter().all(|(function, _)| *function != 9));
}

#[tokio::test(start_paused = true)]
async fn a_slow_detector_is_read_too() {
    let room = Room::start(CONFIG, |_| {});
    room.detector.set_delay(Duration::from_millis(400));
    within(10_000, || room.rig.is_online("gas") && room.shows_the_detector()).await;
}

#[test]
fn a_configuration_may_name_any_channel_that_could_exist() {
    let entity = |key| format!("{CONFIG}[device.gas.entity.{key}]\nhidden = true");
    assert!(plan(&entity("channel_8_high_limit")).is_ok());
    assert!(refusal(&entity("channel_9")).contains("no entity `channel_9`"));
    assert!(refusal(&format!("{CONFIG}[device.gas]\naddress = 1")).contains("has none"));
}

#[test]
fn the_demand_is_four_exchanges_with_their_gaps() {
    let demand = plan(CONFIG).unwrap()[0].demand();
    assert!((demand - 4.0 * (0.05 + 41.0 / 11_520.0)).abs() < 1e-6, "{demand}");
}
