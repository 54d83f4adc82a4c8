//! The commands that talk to a running gateway.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::Duration;

use bus2mqtt_codec_bh4p::Status;
use bus2mqtt_sim::{Attached, Device, Line, bh4p, bps, modbus, rly8};
use serde_json::Value;

use crate::harness::{Ended, Gateway, Site, bus2mqtt, finish, until};

/// A gateway with one device on the bus `shed`.
struct Setup<D> {
    site: Site,
    gateway: Gateway,
    line: Line,
    device: Attached<D>,
}

impl<D: Device> Setup<D> {
    /// `more_config` goes at the start of the configuration.
    async fn new(name: &str, protocol: &str, device: D, more_config: &str) -> Self {
        let site = Site::new().await;
        let line = Line::new(None);
        let device = line.attach(device);
        site.plug("tty", &line);
        let bus = format!("[bus.shed]\nport = './tty'\nprotocol = '{protocol}'\nbaud = 115200");
        let address = if protocol == "bh4p" { "" } else { "address = 1" };
        site.configure(&format!("{more_config}\n{bus}\n[device.{name}]\nbus = 'shed'\n{address}"));
        let gateway = site.start().await;
        site.mqtt.expect(&format!("gw/{name}/availability"), "online").await;
        Self { site, gateway, line, device }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = bus2mqtt();
        command.current_dir(self.site.path("")).args(words.split(' '));
        command.args(["--url", &format!("http://{}", self.gateway.http)]);
        command
    }

    async fn run(&self, words: &str) -> Ended {
        finish(&mut self.command(words)).await
    }

    async fn run_with_stdin(&self, words: &str, answer: &str) -> Ended {
        fs::write(self.site.path("answer"), answer).unwrap();
        finish(self.command(words).stdin(File::open(self.site.path("answer")).unwrap())).await
    }

    async fn output(&self, words: &str) -> String {
        let ended = self.run(words).await;
        assert_eq!(ended.code, Some(0), "{ended:?}");
        ended.stdout
    }
}

async fn pumps(more_config: &str) -> Setup<rly8::Board> {
    Setup::new("pumps", "rly8", rly8::Board::example(1), more_config).await
}

#[track_caller]
fn assert_one_line(ended: &Ended, code: i32, words: &str) {
    assert_eq!((ended.code, ended.stdout.as_str()), (Some(code), ""), "{ended:?}");
    assert!(ended.stderr.lines().count() == 1 && ended.stderr.contains(words), "{ended:?}");
}

#[tokio::test]
async fn set_switches_a_relay_and_devices_shows_it() {
    let setup = pumps("").await;
    assert_eq!(setup.output("set pumps relay_2 on").await, "pumps/relay_2: ON\n");
    assert!(setup.device.facts().iter().any(|fact| fact.entity == "relay_2" && fact.value == "ON"));
    let list = setup.output("devices").await;
    assert!(
        list.lines().any(|row| row.starts_with("pumps") && row.contains("relay_2=ON")),
        "{list}"
    );
    let full = setup.output("devices pumps").await;
    assert!(full.contains("ON|OFF") && full.contains("name=<text>"), "{full}");
    let json: Value = serde_json::from_str(&setup.output("devices pumps --json").await).unwrap();
    assert_eq!(json["entities"][1]["value"], true);

    let result = setup.output("set pumps relay_3 ON --for 300ms --json").await;
    assert_eq!(result, "{\"command\":\"relay_3\",\"ok\":true}\n");
    until(|| setup.site.mqtt.all("gw/pumps/relay_3") == ["OFF", "ON", "OFF"]).await;
}

#[tokio::test]
async fn devices_shows_when_a_timed_run_ends_even_while_its_device_is_offline() {
    let setup = pumps("").await;
    setup.output("set pumps relay_8 ON --for 150min").await;
    let list = setup.output("devices").await;
    assert!(list.contains("  relay_8=ON (off in 2h "), "{list}");
    assert_eq!(list.matches("off in").count(), 1, "{list}");

    let json: Value = serde_json::from_str(&setup.output("devices pumps --json").await).unwrap();
    let relay = &json["entities"][7];
    assert!((8900.0..=9000.0).contains(&relay["ends_in_seconds"].as_f64().unwrap()), "{relay}");
    let ends_at: jiff::Timestamp = relay["ends_at"].as_str().unwrap().parse().unwrap();
    // Two hours east of Greenwich. The end may be rounded either way.
    let full = finish(setup.command("devices pumps").env("TZ", "EET-2")).await.stdout;
    let row = full.lines().find(|row| row.starts_with("relay_8")).unwrap();
    let shows = |offset: i64| {
        let local = ends_at + jiff::SignedDuration::from_secs(2 * 3600 + offset);
        row.contains(&local.strftime("%H:%M:%S)").to_string())
    };
    assert!(row.contains("ON (off in 2h ") && (-1..=1).any(shows), "{row} for {ends_at}");

    setup.line.set_plugged(false);
    setup.site.mqtt.expect("gw/pumps/availability", "offline").await;
    let list = setup.output("devices").await;
    assert!(list.contains("offline  relay_8 (off in 2h "), "{list}");
}

#[tokio::test]
async fn devices_shows_a_control_by_its_status_and_health_does_not_count_it() {
    let control = "[control.lights]\noutput = 'pumps/relay_1'\nduring = '06:00-22:00'";
    let setup = pumps(control).await;
    let list = setup.output("devices").await;
    let row = list.lines().find(|row| row.starts_with("lights")).unwrap();
    assert!(row.contains(" its schedule; next change at ") && row.ends_with(":00:00"), "{list}");
    let full = setup.output("devices lights").await;
    assert!(full.starts_with("lights (Control of pumps/relay_1)\n"), "{full}");
    assert!(setup.output("health").await.contains("1 of 1 online"));

    assert_eq!(setup.output("set lights enabled OFF").await, "lights/enabled: OFF\n");
    let list = setup.output("devices").await;
    assert!(
        list.lines().any(|row| row.starts_with("lights") && row.ends_with("disabled")),
        "{list}"
    );
}

#[tokio::test]
async fn a_mistake_gets_one_line_that_says_what_to_do() {
    let setup = pumps("").await;
    for (words, advice) in [
        ("set pump relay_1 ON", "no device \"pump\"; `bus2mqtt devices` lists them"),
        ("set ../x relay_1 ON", "no device"),
        ("devices pump", "`bus2mqtt devices`"),
        ("set pumps relay_9 ON", "`bus2mqtt devices pumps`"),
        ("set pumps relay_1?x ON", "`bus2mqtt devices pumps`"),
        ("set pumps relay_1 -5", "neither ON nor OFF"),
        ("call pumps dance", "`bus2mqtt devices pumps`"),
        ("call pumps set_address address=999 --yes", "999 is outside"),
        ("call pumps set_relays relay_1=ON relay_1=OFF", "given twice"),
        ("monitor attic", "name one of: shed"),
        ("records pumps", "keeps no records"),
        ("firmware pumps config.toml --yes", "takes no firmware"),
        ("firmware pumps missing.bin --yes", "missing.bin cannot be read"),
    ] {
        assert_one_line(&setup.run(words).await, 1, advice);
    }
    assert_eq!(setup.site.mqtt.all("gw/pumps/relay_1"), ["OFF"]);
    assert_eq!(setup.run("call pumps set_name attic").await.code, Some(2));
}

#[tokio::test]
async fn a_gateway_that_has_stopped_gets_one_line_from_every_command() {
    let mut setup = pumps("").await;
    setup.gateway.stop().await;
    for words in [
        "devices",
        "set a b ON",
        "call a b",
        "monitor",
        "records a",
        "firmware a config.toml",
        "health",
        "health --ready",
    ] {
        assert_one_line(&setup.run(words).await, 1, "start it with `bus2mqtt run`");
    }
}

#[tokio::test]
async fn maintenance_asks_first() {
    let setup = pumps("").await;
    let rename = "call pumps set_name name=attic";
    let name = || setup.device.with(|board| board.name.clone());
    let unanswered = [
        setup.run(rename).await,
        setup.run(&format!("{rename} confirm=true")).await,
        setup.run_with_stdin(rename, "n\n").await,
        setup.run_with_stdin(rename, "\n").await,
    ];
    for ended in unanswered {
        assert!(ended.code == Some(1) && ended.stderr.contains("--yes"), "{ended:?}");
    }
    assert_ne!(name(), "attic");
    assert_eq!(setup.run_with_stdin(rename, "y\n").await.code, Some(0));
    assert_eq!(name(), "attic");
    setup.output("call pumps set_name name=loft --yes").await;
    let settings: Value =
        serde_json::from_str(&setup.output("call pumps get_settings").await).unwrap();
    assert_eq!(settings["name"], "loft");
}

#[tokio::test]
async fn the_token_comes_from_a_flag_the_environment_or_the_configuration() {
    let setup = pumps("http.token = 's3cret'").await;
    assert_one_line(&setup.run("devices").await, 1, "needs a token");
    let wrong = setup.run("monitor --token gu3ss").await;
    assert_one_line(&wrong, 1, "refused the token");
    assert!(!wrong.stderr.contains("gu3ss"));
    setup.output("health").await;
    setup.output("devices --token s3cret").await;
    for words in ["devices", "devices --help"] {
        let ended = finish(setup.command(words).env("BUS2MQTT_HTTP_TOKEN", "s3cret")).await;
        assert!(ended.code == Some(0) && !ended.stdout.contains("s3cret"), "{ended:?}");
    }

    let path = setup.site.path("client.toml");
    fs::write(&path, format!("[http]\nlisten = '{}'\ntoken = 's3cret'", setup.gateway.http))
        .unwrap();
    assert_eq!(finish(bus2mqtt().args(["devices", "--config"]).arg(&path)).await.code, Some(0));
    fs::write(&path, "[http]\nlisten = 'nowhere'").unwrap();
    assert_eq!(finish(bus2mqtt().args(["devices", "--config"]).arg(&path)).await.code, Some(2));
}

#[tokio::test]
async fn no_proxy_of_the_environment_is_used() {
    let setup = pumps("").await;
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", proxy.local_addr().unwrap());
    let variables = ["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, &url));
    assert_eq!(finish(setup.command("devices").envs(variables)).await.code, Some(0));
    proxy.set_nonblocking(true).unwrap();
    assert!(proxy.accept().is_err());
}

#[tokio::test]
async fn health_succeeds_while_degraded_but_ready_does_not() {
    let healthy = pumps("").await;
    assert_eq!(healthy.output("health --ready").await, "ready\n");
    let setup = pumps("[bus.attic]\nport = './unplugged'\nprotocol = 'rly8'").await;
    let summary = setup.output("health").await;
    assert!(summary.contains("degraded") && summary.contains("unplugged is not open"), "{summary}");
    assert_one_line(&setup.run("health --ready").await, 1, "bus attic is not open");
}

#[tokio::test]
async fn monitor_prints_what_decode_reads_and_ends_quietly_on_a_closed_pipe() {
    let setup = pumps("").await;
    setup.line.set_faults(|faults| faults.stray = 1.0);
    let mut command = setup.command("monitor shed");
    let mut monitor = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let reading = tokio::task::spawn_blocking(move || {
        let mut text = String::new();
        for line in BufReader::new(monitor.stdout.take().unwrap()).lines() {
            text += &(line.unwrap() + "\n");
            if ["shed TX", "shed RX get relays", "(noise)"].iter().all(|part| text.contains(part)) {
                break;
            }
        }
        let mut stderr = String::new();
        monitor.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
        (text, stderr, monitor.wait().unwrap().code())
    });
    let (text, stderr, code) = reading.await.unwrap();
    assert_eq!((code, stderr.as_str()), (Some(0), "Waiting for frames; Ctrl-C stops.\n"));
    assert!(text.lines().any(|line| line.starts_with("55 AA 01 00 01 01 ")), "{text}");

    let capture = setup.site.path("capture.txt");
    fs::write(&capture, &text).unwrap();
    let decoded = finish(bus2mqtt().args(["decode", "--protocol", "rly8"]).arg(capture)).await;
    let frames = text.lines().filter(|line| line.starts_with("55 AA")).count();
    assert_eq!((decoded.code, decoded.stdout.lines().count()), (Some(0), frames), "{decoded:?}");
}

#[tokio::test]
async fn records_come_as_csv_through_several_pages() {
    let mut detector = bh4p::Detector::example();
    detector.channels.truncate(2);
    let setup = Setup::new("gas", "bh4p", detector, "").await;
    setup.output("call gas clear_records --yes").await;
    const HEADER: &str = "channel,index,time,value,unit,status,gas\n";
    assert_eq!(setup.output("records gas").await, HEADER);

    setup.device.with(|detector| {
        detector.channels[0].log(5086, Status::HighAlarm, [16, 7, 25, 14, 38, 26]);
        for value in 0..101 {
            detector.channels[1].log(value, Status::Normal, [16, 0, 0, 0, 0, 0]);
        }
    });
    let first = format!("{HEADER}1,0,2016-07-25T14:38:26,508.6,ppm,high_alarm,carbon_monoxide\n");
    assert_eq!(setup.output("records gas --channel 1").await, first);
    let all = setup.run("records gas").await;
    let rest = all.stdout.strip_prefix(&first).unwrap().lines();
    assert_eq!(rest.clone().count(), 101);
    assert!(rest.enumerate().all(|(at, row)| row.starts_with(&format!("2,{at},,"))));
    assert!(all.code == Some(0) && all.stderr.ends_with("records 102/102 100%\n"), "{all:?}");
}

#[tokio::test]
async fn firmware_asks_first_and_writes_the_whole_image() {
    let setup = Setup::new("module", "bps", bps::Module::example(1), "").await;
    let image: Vec<u8> = (0..=255).cycle().take(1000).collect();
    fs::write(setup.site.path("image.bin"), &image).unwrap();
    fs::write(setup.site.path("empty.bin"), []).unwrap();
    File::create(setup.site.path("big.bin")).unwrap().set_len(16 * 1024 * 1024 + 1).unwrap();
    assert_one_line(&setup.run("firmware module empty.bin").await, 1, "is empty");
    assert_one_line(&setup.run("firmware module big.bin").await, 1, "16 MiB");
    assert_one_line(&setup.run("firmware module image.bin --yes --chunk 0").await, 1, "outside");
    let unanswered = setup.run("firmware module image.bin").await;
    assert!(unanswered.code == Some(1) && unanswered.stderr.contains("--yes"), "{unanswered:?}");
    assert!(setup.device.with(|module| module.image.is_empty()));

    // Progress comes on a connection of its own, so a quick result could arrive before it.
    setup.device.set_delay(Duration::from_millis(100));
    let ended = setup.run("firmware module image.bin --yes --address 0x1000 --chunk 100").await;
    assert!(ended.code == Some(0) && ended.stderr.contains("write 0/1000 0%"), "{ended:?}");
    assert_eq!(setup.device.with(|module| module.image.clone()), image);
}

#[tokio::test]
async fn set_and_devices_show_no_state_for_what_can_only_be_set() {
    let registers = "[device.board.register]\nlevel.address = 0\n\
                     valve = { address = 1, type = 'bool', writable = true, readable = false }";
    let slave = modbus::Slave::new(1).with(modbus::Table::Holding, 0, &[7, 0]);
    let setup = Setup::new("board", "modbus", slave, registers).await;
    let done = "board/valve: done (it has no state to show)\n";
    assert_eq!(setup.output("set board valve on").await, done);
    let shown = setup.output("devices board").await;
    let row = shown.lines().find(|row| row.starts_with("valve")).unwrap();
    assert_eq!(
        row.split_whitespace().collect::<Vec<_>>(),
        ["valve", "(no", "state)", "ON|OFF", "Valve"]
    );
    assert!(!setup.output("devices").await.contains("valve"));
}
