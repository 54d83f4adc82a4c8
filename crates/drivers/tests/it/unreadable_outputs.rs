//! Outputs that their device cannot be asked for.

use bus2mqtt_codec::parse_hex;
use bus2mqtt_codec_bps::{Class, Command, SignalType};
use bus2mqtt_model::{Origin, Request};
use bus2mqtt_sim::{Line, aquarium, bps};

use crate::rig::{Rig, pass};

async fn start(protocol: &str, keys: &str, line: &Line) -> Rig {
    let toml = format!(
        "[bus.line]\nport = '/line'\nprotocol = '{protocol}'\n[device.tested]\nbus = 'line'\n{keys}"
    );
    let rig = Rig::start(&toml, line);
    pass(8000).await;
    assert!(rig.is_online("tested"));
    rig
}

fn unreadable_outputs(rig: &Rig) -> Vec<String> {
    let description = rig.device("tested").description();
    let unreadable =
        description.entities.iter().filter(|entity| entity.writable && !entity.readable);
    unreadable.map(|entity| entity.key.to_string()).collect()
}

/// Writes of OFF by an interlock each put `frame` on the wire, and only the first reaches the disk.
async fn assert_each_write_is_sent(rig: &Rig, line: &Line, entity: &str, frame: &str) {
    let frame = parse_hex(frame).unwrap();
    let mut disk_writes = None;
    for _ in 0..3 {
        line.transcript();
        let request = Request::set_from_payload("tested", entity, b"OFF", Origin::Interlock);
        rig.hub.submit(request).outcome().await.result.unwrap();
        pass(500).await;
        assert!(line.sent().contains(&frame), "{entity}");
        assert_eq!(*disk_writes.get_or_insert(rig.storage.writes()), rig.storage.writes());
    }
}

#[tokio::test(start_paused = true)]
async fn an_aquariums_outputs_cannot_be_read_and_are_always_written() {
    let line = Line::new(Some(9600)).recording();
    line.attach(aquarium::Controller::new(1, 1));
    let rig = start("aquarium", "", &line).await;
    let mut outputs = unreadable_outputs(&rig);
    outputs.sort();
    assert_eq!(
        outputs,
        ["backlight", "cabinet_light", "switch_1", "switch_2", "target_temperature"]
    );
    assert_each_write_is_sent(&rig, &line, "switch_1", "55 06 07 01 00 55").await;
    assert_each_write_is_sent(&rig, &line, "switch_2", "55 06 06 02 00 57").await;
}

#[tokio::test(start_paused = true)]
async fn a_modules_signals_cannot_be_read_and_are_always_written() {
    let line = Line::new(Some(9600)).recording();
    line.attach(bps::Module::new(1, Class::C, vec![bps::Point::unset(8, SignalType::Bool)]));
    let rig = start("bps", "address = 1", &line).await;
    assert_eq!(unreadable_outputs(&rig), ["signal_0008", "pairing"]);
    let report = "BB CC 00 01 00 06 82 01 00 08 07 00 99";
    assert_each_write_is_sent(&rig, &line, "signal_0008", report).await;
}

#[tokio::test(start_paused = true)]
async fn an_appliances_signal_counts_as_unreadable_until_it_is_given_when_asked() {
    let line = Line::new(Some(9600)).recording();
    let appliance = line.attach(bps::Appliance::example());
    appliance.with(|appliance| appliance.quirks.ignores = vec![Command::Get]);
    let rig = start("bps-module", &bps::Appliance::example_signals("tested"), &line).await;
    let set = "BB CC 00 10 00 06 84 01 00 04 07 00 A6";
    assert_each_write_is_sent(&rig, &line, "hot_water", set).await;
    for _ in 0..120 {
        line.drift();
        pass(1000).await;
    }
    assert_eq!(unreadable_outputs(&rig), ["target_temperature", "mode", "hot_water"]);
    assert_eq!(rig.value("tested/hot_water"), "OFF");

    appliance.with(|appliance| appliance.quirks.ignores.clear());
    pass(70_000).await;
    assert_eq!(unreadable_outputs(&rig), [""; 0]);
}
