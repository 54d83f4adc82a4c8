//! What the controller asks.

use bus2mqtt_codec::Direction;
use serde_json::json;

use super::*;

#[tokio::test(start_paused = true)]
async fn the_description_gives_the_entities() {
    let tank = unregistered("").await;
    assert!(tank.rig.device("tank").description().partial);
    tank.inject(REGISTER).await;
    let description = tank.rig.device("tank").description();
    assert_eq!((description.partial, description.firmware.as_deref()), (false, Some("6")));
    assert_eq!(
        tank.entities().join(" "),
        "water_temperature ph heater humidity temperature_alarm switch_1 switch_2 switch_3 \
         switch_4 mode backlight cabinet_light alarm_enabled alarm_low alarm_high \
         target_temperature switch_1_timer_1 switch_1_timer_2 switch_2_timer_1 switch_2_timer_2"
    );
    assert_eq!([tank.value("switch_1"), tank.value("switch_1_timer_1")], ["None", "off"]);
    tank.inject(REGISTER).await;
    assert_eq!(tank.events("registered"), [json!({"vendor": 1, "model": 2, "version": 6})]);
}

#[tokio::test(start_paused = true)]
async fn appendix_1_wins_over_the_text_of_the_example() {
    let tank = unregistered("").await;
    tank.inject("AA 0F 01 01 02 06 00 19 21 29 61 41 50 51 91").await;
    assert_eq!(
        tank.entities().join(" "),
        "water_temperature ph heater humidity temperature_alarm backlight alarm_low"
    );
}

#[tokio::test(start_paused = true)]
async fn changes_on_the_panel_are_acknowledged_and_shown() {
    let tank = registered("").await;
    for (frame, answer, entity, value) in [
        ("AA 06 25 02 01 8A", "55 05 25 01 74", "switch_2", "ON"),
        ("AA 06 24 03 00 8B", "55 05 24 01 75", "switch_3", "OFF"),
        ("AA 06 26 01 27 AC", "55 05 26 01 77", "target_temperature", "29.5"),
        ("AA 05 28 01 86", "55 05 28 01 79", "cabinet_light", "ON"),
    ] {
        assert_eq!(tank.inject(frame).await, [answer]);
        assert_eq!(tank.value(entity), value);
    }
}

#[tokio::test(start_paused = true)]
async fn stored_values_are_handed_back_in_the_order_of_the_request() {
    let tank = registered("").await;
    for (entity, value) in [
        ("switch_1", "OFF"),
        ("switch_2", "ON"),
        ("switch_3", "ON"),
        ("switch_4", "OFF"),
        ("target_temperature", "29.5"),
        ("backlight", "200"),
        ("cabinet_light", "ON"),
        ("mode", "3"),
        ("alarm_enabled", "ON"),
        ("alarm_low", "20"),
        ("alarm_high", "30"),
    ] {
        assert!(tank.problem(entity).is_some(), "{entity}");
        tank.set(entity, value).await;
    }
    assert_eq!(tank.rig.hub.problems(), NOTHING);
    assert_eq!(
        tank.inject("AA 08 02 0B 01 02 00 A8").await,
        ["55 17 02 0B 01 01 27 01 01 01 01 02 00 02 01 00 02 02 01 00 01 03 6E"]
    );
    assert_eq!(
        tank.inject("AA 0A 02 29 31 39 41 49 12 99").await,
        ["55 1B 02 05 01 C8 06 01 01 07 01 01 08 01 00 C8 09 01 01 2C 02 01 00 02 02 01 67"]
    );
    // A reading, an unknown type, none of a type, and a repeat.
    assert_eq!(tank.inject("AA 09 02 19 F9 28 31 31 69").await, ["55 07 02 06 01 01 56"]);
    assert!(tank.events("restore_incomplete").is_empty());
}

#[tokio::test(start_paused = true)]
async fn one_byte_that_can_only_be_packed_makes_the_whole_request_packed() {
    let tank = unregistered("").await;
    tank.inject("AA 0B 01 01 02 06 00 0A 19 59 EF").await;
    for (entity, value) in [("switch_1", "ON"), ("switch_2", "ON"), ("target_temperature", "29.5")]
    {
        tank.set(entity, value).await;
    }
    assert_eq!(
        tank.inject("AA 07 02 0A 19 59 E5").await,
        ["55 0E 02 01 01 01 01 02 01 0B 01 01 27 76"]
    );
    // Here 01 is one run mode, and not the type code of the plain switches.
    assert_eq!(tank.inject("AA 06 02 59 01 F6").await, ["55 0B 02 0B 01 01 27 00 01 00 71"]);
}

#[tokio::test(start_paused = true)]
async fn an_output_that_a_booting_controller_does_not_ask_for_is_unknown() {
    let tank = registered("").await;
    tank.set("switch_1", "ON").await;
    tank.set("switch_3", "ON").await;
    tank.inject(REGISTER).await;
    assert_eq!(tank.inject("AA 05 02 02 AF").await, ["55 0A 02 02 01 01 02 02 00 5F"]);
    assert_eq!([tank.value("switch_1"), tank.value("switch_3")], ["ON", "None"]);
    assert_eq!(tank.inject("AA 05 02 01 AC").await, ["55 0A 02 01 01 01 01 02 00 5F"]);
    assert_eq!([tank.value("switch_1"), tank.value("switch_3")], ["ON", "ON"]);
}

#[tokio::test(start_paused = true)]
async fn an_unset_value_is_its_initial_or_else_a_zero_that_is_reported() {
    let tank = registered(
        "[device.tank.entity.target_temperature]\ninitial = 25.5\n\
         [device.tank.entity.switch_3]\ninitial = true",
    )
    .await;
    assert_eq!(
        tank.inject("AA 06 02 0B 01 A4").await,
        ["55 0E 02 0B 01 00 FF 01 01 01 01 02 00 AE"]
    );
    assert_eq!(tank.events("restore_incomplete"), [json!({"unset": ["switch_4"]})]);
    assert_eq!([tank.value("target_temperature"), tank.value("switch_4")], ["None", "None"]);
    assert!(tank.problem("switch_4").is_some() && tank.problem("switch_3").is_none());
}

#[tokio::test(start_paused = true)]
async fn what_is_malformed_or_implausible_gets_error_and_changes_nothing() {
    let tank = registered("").await;
    let (writes, entities) = (tank.rig.storage.writes(), tank.entities());
    for (frame, answer) in [
        ("AA 06 01 01 02 AE", "55 05 01 00 51"),
        ("AA 07 0B 03 01 01 A5", REPORT_ERROR),
        ("AA 05 0C 03 A0", "55 05 0C 00 5C"),
        ("AA 0F 23 01 01 19 00 09 1E 00 00 00 00 00 88", "55 05 23 00 73"),
        ("AA 0F 23 03 01 08 00 09 1E 00 00 00 00 00 9B", "55 05 23 00 73"),
        ("AA 06 24 05 01 8C", "55 05 24 00 74"),
        ("AA 06 25 01 02 8A", "55 05 25 00 75"),
        ("AA 06 26 27 01 AC", "55 05 26 00 76"),
        ("AA 06 28 01 01 84", "55 05 28 00 78"),
    ] {
        assert_eq!(tank.inject(frame).await, [answer], "{frame}");
    }
    // No ERROR is defined for these: a switch 0, a stray reply, an unknown command, a bad checksum.
    for frame in ["AA 05 22 00 8D", "AA 05 07 05 AD", "AA 05 30 01 9E", "AA 05 28 01 87"] {
        assert_eq!(tank.inject(frame).await, NOTHING, "{frame}");
    }
    assert_eq!((tank.rig.storage.writes(), tank.entities()), (writes, entities));
    assert_eq!(tank.value("target_temperature"), "None");
}

#[tokio::test(start_paused = true)]
async fn the_time_is_ours_whatever_the_controller_offers() {
    let tank = registered("").await;
    for offer in ["AA 0C 21 07 E0 07 11 0C 22 38 07 67", "AA 0C 21 00 00 00 00 00 00 00 00 87"] {
        tank.clock.set("2026-06-07T18:05:09");
        assert_eq!(tank.inject(offer).await, ["55 0C 21 07 EA 06 07 12 05 09 07 8D"]);
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_factory_reset_erases_anything() {
    let tank = registered("").await;
    tank.set("switch_3", "ON").await;
    tank.set("switch_1_timer_1", "08:00-09:30").await;
    pass(1000).await;
    for reset in ["AA 05 0C 00 A3", "AA 05 0C 01 A2"] {
        tank.line.transcript();
        tank.line.inject(&parse_hex(reset).unwrap());
        pass(1000).await;
        assert_eq!(tank.all_sent(), ["55 05 0C 01 5D", "55 06 05 02 01 55"]);
    }
    assert_eq!((&*tank.value("switch_3"), tank.events("factory_reset").len()), ("ON", 0));
    assert_eq!(
        tank.inject("AA 05 0C 02 A1").await,
        ["55 05 0C 01 5D", "55 0F 27 01 00 00 00 00 00 00 00 00 00 00 7C"]
    );
    assert_eq!(tank.events("factory_reset").len(), 1);
    let tank = tank.restart_after(0).await;
    tank.wait_online().await;
    assert_eq!([tank.value("switch_3"), tank.value("switch_1_timer_1")], ["None", "off"]);
}

#[tokio::test(start_paused = true)]
async fn with_no_description_the_entities_are_those_that_were_shown() {
    let tank = unregistered("").await;
    for frame in
        ["AA 08 0B 03 01 01 27 8D", "AA 06 25 01 01 89", "AA 06 24 02 01 8B", "AA 05 28 00 87"]
    {
        tank.inject(frame).await;
    }
    let shown = "switch_1 switch_2 cabinet_light switch_1_timer_1 switch_1_timer_2";
    assert_eq!(tank.entities().join(" "), format!("water_temperature {shown}"));
    assert!(tank.rig.device("tank").description().partial);
    assert!(tank.problem("switch it off and on").is_some());
    let tank = tank.restart_after(0).await;
    assert_eq!(tank.entities().join(" "), shown);
    pass(100).await;
    assert_eq!(
        tank.inject("AA 07 02 01 02 0B A7").await,
        ["55 0E 02 01 01 01 02 01 01 0B 01 00 00 50"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_plain_switch_whose_index_is_unknown_is_not_restored_as_another() {
    let tank = unregistered("").await;
    tank.inject("AA 06 24 03 01 8A").await;
    assert_eq!(tank.inject("AA 05 02 01 AC").await, ["55 04 02 53"]);
    assert_eq!(tank.inject("AA 06 02 09 12 B5").await, ["55 0D 02 01 01 01 02 01 00 02 02 00 58"]);
}

#[tokio::test(start_paused = true)]
async fn at_1200_baud_the_answer_starts_within_500_ms_while_our_own_request_is_open() {
    let mut interrupted = Vec::new();
    for delay in (0..300).step_by(20) {
        interrupted.push(interrupt_our_requests_after(delay).await);
    }
    assert!(interrupted.contains(&0x27), "our longest request was never in the way");
}

/// Returns the command of ours that the answer had to wait for.
async fn interrupt_our_requests_after(delay: u64) -> u8 {
    let tank = Bench::start(AlwaysOk, 1200, "");
    pass(100).await;
    tank.inject(REGISTER).await;
    pass(5000).await;
    tank.controller.set_powered(false);
    tank.line.transcript();
    // Our longest request, and a command, neither of which is ever answered.
    tank.set("switch_1_timer_1", "08:00-09:30").await;
    pass(delay).await;
    let request = parse_hex("AA 05 28 01 86").unwrap();
    let heard_at = Instant::now() + Duration::from_millis(42);
    tank.line.inject(&request);
    pass(1000).await;
    let sent = tank.line.transcript();
    assert!(sent.iter().all(|frame| frame.direction == Direction::Sent));
    let answer = sent.iter().position(|frame| frame.bytes[2] == 0x28).unwrap();
    assert!(answer > 0 && sent[answer].at - heard_at < Duration::from_millis(500), "{sent:?}");
    for pair in sent.windows(2) {
        let on_the_wire = Duration::from_secs(10) * pair[0].bytes.len() as u32 / 1200;
        assert!(pair[1].at - pair[0].at > on_the_wire + Duration::from_millis(50), "{pair:?}");
    }
    sent[answer - 1].bytes[2]
}

#[tokio::test(start_paused = true)]
async fn a_controller_that_floods_the_line_does_not_keep_commands_off_the_line() {
    let tank = registered("").await;
    let (line, report) = (tank.line.clone(), parse_hex(REPORT).unwrap());
    let flood = tokio::spawn(async move {
        loop {
            line.inject(&report);
            pass(25).await;
        }
    });
    pass(5000).await;
    tank.set("switch_3", "ON").await;
    flood.abort();
}
