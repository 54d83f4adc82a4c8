//! What the released version left with its users still works. See tests/released/README.md.

use std::fs;
use std::path::{Path, PathBuf};

use bus2mqtt_codec_aquarium::Feature;
use bus2mqtt_codec_rly8::Relays;
use bus2mqtt_sim::{Attached, Device, Line, aquarium, bh4p, bhm, bps, modbus, rly8};
use serde_json::Value;
use tokio::net::TcpListener;

use crate::harness::{Site, bus2mqtt, eventually, finish, until};

const BHM_ADDRESS_REGISTER: u16 = 0x0006;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/released").join(name)
}

fn read_fixture(name: &str) -> String {
    fs::read_to_string(fixture(name)).unwrap()
}

/// Copies the files of a fixture folder, and returns their names.
fn copy_fixtures(name: &str, target: &Path) -> Vec<String> {
    fs::create_dir_all(target).unwrap();
    let names = file_names(&fixture(name));
    for file in &names {
        fs::copy(fixture(name).join(file), target.join(file)).unwrap();
    }
    names
}

fn file_names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

/// The simulated devices of the released demo, fresh from the factory.
struct Demo {
    site: Site,
    bhm_modules: Vec<Attached<bhm::Module>>,
    valves: Attached<rly8::Board>,
    tank: Attached<aquarium::Controller>,
    bps_module: Attached<bps::Module>,
}

impl Demo {
    /// `more_config` is added to the released demo's configuration.
    async fn new(more_config: &str) -> Self {
        let site = Site::new().await;
        let line = |name: &str, baud: u32| {
            let line = Line::new(Some(baud));
            site.plug(name, &line);
            line
        };
        let greenhouse = line("greenhouse", 9600);
        let bhm_modules = vec![
            greenhouse.attach(bhm::Module::example_sht30(0x1234_5678)),
            greenhouse.attach(bhm::Module::example_co2(0x2A00_C0DE)),
            greenhouse.attach(bhm::Module::example_light(0x2A00_1167)),
            greenhouse.attach(bhm::Module::example_station(0x2A00_57A7)),
        ];
        let cellar = line("cellar", 9600);
        let valves = cellar.attach(rly8::Board::example(1));
        cellar.attach(modbus::Slave::example_thermostat(0x90));
        line("gas", 115_200).attach(bh4p::Detector::example());
        let tank = line("tank", 9600).attach(aquarium::Controller::example());
        let bps_module = line("modules", 9600).attach(bps::Module::example(1));
        line("heater", 9600).attach(bps::Appliance::example());

        let shed = Line::new(None);
        shed.attach(rly8::Board::example_json());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let shed_address = listener.local_addr().unwrap().to_string();
        tokio::spawn(shed.serve_tcp(listener));

        let head =
            format!("http.listen = \"127.0.0.1:0\"\nmqtt.url = \"mqtt://{}\"\n", site.broker);
        let demo = read_fixture("demo.toml").replace("SHED", &shed_address);
        fs::write(site.path("config.toml"), head + &demo + more_config).unwrap();
        Self { site, bhm_modules, valves, tank, bps_module }
    }
}

/// The value of an entity at the simulated device itself.
fn value_at<D: Device>(device: &Attached<D>, entity: &str) -> String {
    let fact = device.facts().into_iter().find(|fact| fact.entity == entity);
    fact.unwrap().value
}

#[tokio::test]
async fn the_released_example_configurations_load() {
    let folder = tempfile::tempdir().unwrap();
    let mut names = copy_fixtures("config", folder.path());
    let demo = read_fixture("demo.toml").replace("SHED", "127.0.0.1:2000");
    fs::write(folder.path().join("demo.toml"), demo).unwrap();
    names.push("demo.toml".to_owned());
    assert_eq!(names.len(), 6);

    // The files that the examples name.
    let authority = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(folder.path().join("ca.pem"), authority.cert.pem()).unwrap();
    fs::write(folder.path().join("mqtt-password"), "secret").unwrap();

    for name in names {
        let config = folder.path().join(&name);
        let ended = finish(bus2mqtt().arg("check").arg("--config").arg(config)).await;
        assert_eq!(ended.code, Some(0), "{name}: {}", ended.stderr);
    }
}

/// The lines of topics.txt that the gateway has not matched so far.
fn missing_lines<'a>(site: &Site, recorded: &'a str) -> Vec<&'a str> {
    let mut missing = Vec::new();
    // Of the last `device` line, which the indented lines belong to.
    let mut discovery = Value::Null;
    for line in recorded.lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        let is_matched = match words[..] {
            ["topic", topic] => !site.mqtt.all(topic).is_empty(),
            ["device", topic, identifier] => {
                discovery = site.mqtt.json(topic).pop().unwrap_or_default();
                let identifiers = discovery["device"]["identifiers"].as_array();
                identifiers.is_some_and(|all| all.contains(&identifier.into()))
            }
            [platform, unique_id, state_topic, command_topic] => {
                has_component(&discovery, platform, unique_id, state_topic, command_topic)
            }
            _ => panic!("topics.txt has an unknown kind of line: {line}"),
        };
        if !is_matched {
            missing.push(line);
        }
    }
    missing
}

fn has_component(
    discovery: &Value,
    platform: &str,
    unique_id: &str,
    state_topic: &str,
    command_topic: &str,
) -> bool {
    let Some(components) = discovery["components"].as_object() else {
        return false;
    };
    components.values().any(|component| {
        // A trigger has `topic` in place of `state_topic`.
        let has_state =
            component["state_topic"] == state_topic || component["topic"] == state_topic;
        component["platform"] == platform
            && component["unique_id"] == unique_id
            && (state_topic == "-" || has_state)
            && (command_topic == "-" || component["command_topic"] == command_topic)
    })
}

#[tokio::test]
async fn the_released_demo_keeps_its_topics_and_home_assistant_ids() {
    let recorded = read_fixture("topics.txt");
    assert_eq!(recorded.lines().count(), 324);
    let demo = Demo::new("").await;
    let _gateway = demo.site.start().await;
    let mut missing = Vec::new();
    for _ in 0..60 {
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        missing = missing_lines(&demo.site, &recorded);
        if missing.is_empty() {
            break;
        }
    }
    assert_eq!(missing, [""; 0]);
}

#[tokio::test]
async fn a_state_folder_of_the_released_version_opens_whole() {
    let demo = Demo::new(&read_fixture("rule.toml")).await;
    let mqtt = &demo.site.mqtt;
    copy_fixtures("state", &demo.site.path("state"));
    // Relay 2 is on with a stored timer, and relay 4 with none.
    demo.valves.with(|board| board.relays = Relays::from_bits(0b1010));
    // The BHM devices stay silent until they are asked, at the addresses that they were given.
    for (module, address) in demo.bhm_modules.iter().zip([11, 9, 10, 12]) {
        module.with(|module| {
            module.quirks.never_registers = true;
            module.set_registers(BHM_ADDRESS_REGISTER, &[address]);
        });
    }
    demo.bps_module.set_powered(false);
    let gateway = demo.site.start().await;

    // The timer has run out.
    until(|| value_at(&demo.valves, "relay_2") == "OFF").await;
    assert_eq!(value_at(&demo.valves, "relay_4"), "ON");

    // The rule is still tripped.
    until(|| value_at(&demo.valves, "relay_3") == "ON").await;
    let result = mqtt.command("demo/valves/relay_3/set", "OFF").await;
    assert_eq!(result["error"], "interlock");

    // The waiting event goes first, unchanged, and the numbers go on from it.
    let stored: Value = serde_json::from_str(&read_fixture("state/events.json")).unwrap();
    let events =
        eventually(|| Some(mqtt.json("demo/valves/event")).filter(|all| all.len() > 1)).await;
    assert_eq!(events[0], stored["data"]["events"][0]);
    assert!(events[1]["seq"].as_u64() > stored["data"]["last_seq"].as_u64());

    // The device that is no longer configured is cleared from the broker.
    mqtt.expect("homeassistant/device/demo_spare/config", "").await;
    mqtt.expect("demo/spare/availability", "").await;

    for device in ["bed_1", "air", "grow_light", "bhm_2a0057a7"] {
        mqtt.expect(&format!("demo/{device}/availability"), "online").await;
    }

    // The aquarium gets its stored settings, not the configuration's `initial` ones.
    until(|| demo.tank.with(|tank| tank.setting(Feature::Backlight)) == 17).await;
    until(|| demo.tank.with(|tank| tank.setting(Feature::TargetTemperature)) == 270).await;

    // The BP-S module has no power, so only the state can tell of it and its signals.
    let (status, body) = gateway.get("/api/devices/modules_1");
    assert_eq!(status, 200);
    assert!(body.contains("SIM00001"), "{body}");
    mqtt.expect("demo/modules_1/availability", "offline").await;
    let module: Value = serde_json::from_str(&body).unwrap();
    let entities = module["entities"].as_array().unwrap();
    let is_signal = |entity: &&Value| entity["key"].as_str().unwrap().starts_with("signal_");
    assert_eq!(entities.iter().filter(is_signal).count(), 10, "{body}");

    let files = file_names(&demo.site.path("state"));
    assert!(files.iter().all(|name| !name.contains("damaged")), "{files:?}");
    assert!(!gateway.log().contains("state file"));

    // The rule clears as any other, with its release.
    mqtt.command("demo/thermostat/setpoint/set", "10").await;
    until(|| value_at(&demo.valves, "relay_3") == "OFF").await;
}
