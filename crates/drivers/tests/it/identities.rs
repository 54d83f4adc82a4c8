//! A device's identity is read before the values of its outputs are published.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_codec_bps::{Command, InfoItem, Reply, SignalValue};
use bus2mqtt_codec_rly8::{Property, Relays};
use bus2mqtt_model::{Change, ErrorCode, Watcher};
use bus2mqtt_sim::rly8::Board;
use bus2mqtt_sim::{Line, bh4p, bps};
use futures_util::future::BoxFuture;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::rig::{Rig, pass, within};

const RLY8_FORMS: [&str; 2] = ["rly8", "rly8-json"];

/// A TCP address that can lead to another line from one connection to the next.
struct Server(watch::Sender<Line>);

impl Server {
    /// Closes the connection, and sends the next one to `line`.
    fn reconnect_to(&self, line: &Line) {
        self.0.send_replace(line.clone());
    }
}

impl Transport for Server {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        let mut target = self.0.subscribe();
        let line = target.borrow_and_update().clone();
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(async move {
            tokio::select! {
                biased;
                _ = target.changed() => {}
                _ = line.serve(far) => {}
            }
        });
        Box::pin(async { Ok(Connection::new(near)) })
    }

    fn is_simulated(&self) -> bool {
        true
    }

    fn is_network(&self) -> bool {
        true
    }
}

/// A gateway with the device `tested`, which has these `keys`.
fn start(protocol: &str, keys: &str, line: &Line) -> (Rig, Arc<Server>) {
    let address = if protocol == "bps" { "address = 1" } else { "" };
    let toml = format!(
        "[bus.line]\nport = 'tcp://127.0.0.1:1'\nprotocol = '{protocol}'\n\
         [device.tested]\nbus = 'line'\n{address}\n{keys}"
    );
    let server = Arc::new(Server(watch::Sender::new(line.clone())));
    (Rig::start_on(&toml, server.clone()), server)
}

fn board(protocol: &str, name: &str) -> Board {
    let mut board = if protocol == "rly8" { Board::example(1) } else { Board::example_json() };
    board.name = name.to_owned();
    board
}

/// A line with one device that has this identity, and whose output is on or off.
fn line_with(protocol: &str, identity: &str, is_on: bool) -> Line {
    let line = Line::new(None);
    if protocol == "bps" {
        let mut module = bps::Module::example(1);
        module.parameters.insert(1, identity.into());
        module.network_state = is_on.into();
        line.attach(module);
    } else {
        let mut board = board(protocol, identity);
        board.relays = Relays::from_bits(is_on.into());
        line.attach(board);
    }
    line
}

/// The identity of `tested`, and whether a command gave it.
fn identity(rig: &Rig) -> Option<(String, bool)> {
    let identity = rig.device("tested").identity()?;
    Some((identity.text.to_string(), identity.was_set_by_command))
}

/// In which order the identity, the availability and one entity have changed since the last call.
fn order(changes: &mut Watcher, output: &str) -> Vec<&'static str> {
    let name = |change| match change {
        Change::Identity(_) => Some("identity"),
        Change::Availability(_) => Some("availability"),
        Change::Value { entity, .. } if entity == output => Some("output"),
        _ => None,
    };
    std::iter::from_fn(|| changes.try_next()).filter_map(name).collect()
}

const OUTPUTS: [(&str, &str); 3] =
    [("rly8", "relay_1"), ("rly8-json", "relay_1"), ("bps", "pairing")];

#[tokio::test(start_paused = true)]
async fn at_the_start_the_identity_comes_before_any_output() {
    for (protocol, output) in OUTPUTS {
        let (rig, _) = start(protocol, "", &line_with(protocol, "Pumps", true));
        let mut changes = rig.hub.watch();
        pass(1000).await;
        assert_eq!(order(&mut changes, output), ["identity", "output", "availability"]);
        assert_eq!(identity(&rig), Some(("Pumps".into(), false)), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_detector_gives_its_model_at_the_start_and_on_each_new_connection() {
    let line = Line::new(None).recording();
    line.attach(bh4p::Detector::example());
    let (rig, server) = start("bh4p", "", &line);
    let mut changes = rig.hub.watch();
    pass(2500).await;
    assert_eq!(order(&mut changes, "mute"), ["identity", "output", "availability"]);
    assert_eq!(identity(&rig), Some(("BH-4P".into(), false)));

    // Function 02 asks for the device's info.
    let info_reads = || line.sent().iter().filter(|frame| frame[6] == 0x02).count();
    assert_eq!(info_reads(), 2);
    server.reconnect_to(&line);
    pass(3000).await;
    assert_eq!(info_reads(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_swap_with_no_outage_is_reported_before_the_other_devices_off() {
    for (protocol, output) in OUTPUTS {
        // The poll comes once a second, and the swap at any moment of it.
        for millis in (2000..3000).step_by(37) {
            let (rig, server) = start(protocol, "", &line_with(protocol, "Pumps", true));
            pass(millis).await;
            let mut changes = rig.hub.watch();
            server.reconnect_to(&line_with(protocol, "Doors", false));
            within(10_000, || rig.value(&format!("tested/{output}")) == "OFF").await;
            assert_eq!(order(&mut changes, output), ["identity", "output"], "{protocol}");
            assert_eq!(identity(&rig), Some(("Doors".into(), false)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_after_a_swap_is_confirmed_only_after_the_new_identity() {
    for (protocol, output) in OUTPUTS {
        let (rig, server) = start(protocol, "poll = '1h'", &line_with(protocol, "Pumps", true));
        pass(2000).await;
        let mut changes = rig.hub.watch();
        server.reconnect_to(&line_with(protocol, "Doors", false));
        pass(500).await;
        assert_eq!(rig.set(&format!("tested/{output}"), "OFF").await, Ok(()));
        assert_eq!(order(&mut changes, output), ["identity", "output"], "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_board_that_is_exchanged_on_an_open_line_is_identified_before_its_relays() {
    for (outage, expected) in
        [(2500, &["identity", "output"][..]), (20_000, &["identity", "output", "availability"])]
    {
        let line = Line::new(None);
        let board = line.attach(board("rly8", "Pumps"));
        let rig = Rig::start("[bus.tested]\nport = '/line'\nprotocol = 'rly8'", &line);
        pass(500).await;
        rig.set("tested/relay_1", "ON").await.unwrap();
        board.set_powered(false);
        pass(outage).await;
        let mut changes = rig.hub.watch();
        board.with(|board| board.name = "Doors".into());
        board.set_powered(true);
        pass(10_000).await;
        assert_eq!(order(&mut changes, "relay_1"), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn the_signals_of_a_module_that_was_swapped_are_forgotten() {
    let (rig, server) = start("bps", "poll = '1h'", &line_with("bps", "Pumps", false));
    pass(1000).await;
    rig.set("tested/signal_0001", "7").await.unwrap();
    rig.set("tested/signal_0008", "ON").await.unwrap();
    let mut changes = rig.hub.watch();
    let other = Line::new(None);
    let module = other.attach(bps::Module::example(1));
    server.reconnect_to(&other);
    pass(500).await;
    module.with(|module| module.command(8, SignalValue::Bool(false)));
    pass(500).await;
    assert_eq!(order(&mut changes, "signal_0008"), ["identity", "output"]);
    assert_eq!([rig.value("tested/signal_0001"), rig.value("tested/signal_0008")], ["None", "OFF"]);
}

#[tokio::test(start_paused = true)]
async fn connections_that_are_closed_when_idle_cost_little_with_or_without_a_name() {
    for protocol in RLY8_FORMS {
        for (ignored_reads, longest) in [(vec![], 50), (vec![Property::Name], 200)] {
            let line = Line::new(None);
            let mut board = board(protocol, "Pumps");
            board.quirks.ignored_reads = ignored_reads;
            line.attach(board);
            let (rig, server) = start(protocol, "poll = '1h'", &line);
            within(500, || rig.is_online("tested")).await;
            let mut changes = rig.hub.watch();
            for payload in ["ON", "OFF"].repeat(20) {
                server.reconnect_to(&line);
                pass(1300).await;
                let began = Instant::now();
                assert_eq!(rig.set("tested/relay_1", payload).await, Ok(()));
                assert!(began.elapsed().as_millis() < longest, "{:?}", began.elapsed());
            }
            assert_eq!(order(&mut changes, "relay_1"), ["output"]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_name_that_we_set_is_reported_as_assigned_and_a_refused_one_is_not() {
    for protocol in RLY8_FORMS {
        let line = Line::new(None);
        let board = line.attach(board(protocol, "Pumps"));
        let (rig, server) = start(protocol, "", &line);
        pass(500).await;
        let set_name = |name| rig.call("tested/set_name", json!({ "name": name, "confirm": true }));
        set_name("Well").await.unwrap();
        within(200, || identity(&rig) == Some(("Well".into(), true))).await;

        board.with(|board| board.quirks.refuses_changes = true);
        assert_eq!(set_name("Doors").await, Err(ErrorCode::Refused));
        server.reconnect_to(&line_with(protocol, "Doors", false));
        within(2000, || identity(&rig) == Some(("Doors".into(), false))).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_name_that_shows_after_its_command_timed_out_is_still_ours() {
    for protocol in RLY8_FORMS {
        let line = Line::new(None);
        line.attach(board(protocol, "Pumps"));
        let (rig, _) = start(protocol, "", &line);
        pass(500).await;
        line.set_faults(|faults| faults.lose_reply = 1.0);
        let result = rig.call("tested/set_name", json!({ "name": "Well", "confirm": true })).await;
        assert_eq!(result, Err(ErrorCode::Timeout));
        pass(60_000).await;
        line.set_faults(|faults| faults.lose_reply = 0.0);
        within(10_000, || rig.is_online("tested")).await;
        assert_eq!(identity(&rig), Some(("Well".into(), true)), "{protocol}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_serial_number_that_we_set_is_reported_as_assigned() {
    let line = Line::new(None);
    let module = line.attach(bps::Module::example(1));
    let (rig, _) = start("bps", "", &line);
    pass(1000).await;
    let set_serial = |text| {
        rig.call("tested/set_parameter", json!({ "parameter": 1, "text": text, "confirm": true }))
    };
    set_serial("A1").await.unwrap();
    assert_eq!(identity(&rig), Some(("A1".into(), true)));

    let never = Duration::from_secs(3600);
    module.with(|module| module.quirks.slow = vec![(Command::Parameter, never)]);
    assert_eq!(set_serial("B2").await, Err(ErrorCode::Timeout));
    within(3000, || identity(&rig) == Some(("B2".into(), true))).await;

    rig.call("tested/factory_reset", json!({ "confirm": true })).await.unwrap();
    module.with(|module| module.parameters.insert(1, "C3".into()));
    within(3000, || identity(&rig) == Some(("C3".into(), true))).await;
}

#[tokio::test(start_paused = true)]
async fn one_damaged_serial_number_is_no_new_identity() {
    let line = Line::new(None);
    let module = line.attach(bps::Module::example(1));
    let (rig, _) = start("bps", "", &line);
    pass(1500).await;
    let mut changes = rig.hub.watch();
    let damaged = Reply::Info(vec![InfoItem { kind: InfoItem::SERIAL, value: "SIM0000!".into() }]);
    module.with(|module| module.quirks.canned = vec![damaged]);
    assert_eq!(rig.call("tested/info", json!({})).await.unwrap()["serial"], "SIM0000!");
    module.with(|module| module.quirks.canned.clear());
    pass(3000).await;
    assert_eq!(order(&mut changes, "pairing"), [""; 0]);
    assert_eq!(rig.device("tested").description().serial.as_deref(), Some("SIM00001"));
}

#[tokio::test(start_paused = true)]
async fn flipped_bits_in_a_name_are_no_new_identity() {
    let line = line_with("rly8-json", "Pumps in the well house", true).seeded(1);
    let (rig, server) = start("rly8-json", "", &line);
    pass(500).await;
    let mut changes = rig.hub.watch();
    line.set_faults(|faults| faults.flip = 0.2);
    for _ in 0..300 {
        server.reconnect_to(&line);
        pass(2000).await;
    }
    assert!(!order(&mut changes, "relay_1").contains(&"identity"));
}
