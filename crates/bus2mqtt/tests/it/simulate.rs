//! `simulate`, with the real gateway on the other end.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Child;

use bus2mqtt_drivers::PROTOCOLS;
use bus2mqtt_sim::examples_of;
use rustix::fs::OFlags;
use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};

use crate::harness::{Site, bus2mqtt, eventually, finish, until};

/// A running `simulate`. It is killed when dropped.
pub(crate) struct Simulator {
    child: Child,
    log: PathBuf,
    /// What it printed.
    pub(crate) tables: String,
}

impl Simulator {
    /// Starts it in the site's folder.
    pub(crate) async fn start(site: &Site, arguments: &str) -> Self {
        let path = |kind| site.path(&format!("{}.{kind}", fastrand::u64(..)));
        let config = path("toml");
        let log = path("log");
        let mut command = bus2mqtt();
        command.arg("simulate").args(arguments.split(' ')).current_dir(site.path(""));
        command.stdout(File::create(&config).unwrap()).stderr(File::create(&log).unwrap());
        let mut simulator = Self { child: command.spawn().unwrap(), log, tables: String::new() };
        until(|| {
            assert_eq!(simulator.child.try_wait().unwrap(), None, "{}", simulator.log());
            simulator.log().contains("simulating")
        })
        .await;
        simulator.tables = fs::read_to_string(config).unwrap();
        simulator
    }

    fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Sends the signal, and returns the exit code.
    async fn end_by(&mut self, signal: Signal) -> Option<i32> {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        eventually(|| self.child.try_wait().unwrap()).await.code()
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A pty that another program owns: its master, and the path of its port.
fn foreign_pty() -> (File, String) {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC);
    let master = master.unwrap();
    pty::unlockpt(&master).unwrap();
    rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK).unwrap();
    let path = pty::ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
    (master.into(), path)
}

#[tokio::test]
async fn every_protocol_comes_online_with_the_configuration_that_is_printed() {
    let site = Site::new().await;
    let mut running = Vec::new();
    for protocol in PROTOCOLS {
        let name = protocol.name();
        let port = if protocol.line().baud.is_some() { name } else { "tcp://127.0.0.1:0" };
        running.push(Simulator::start(&site, &format!("{name} --port {port}")).await);
    }
    site.configure(&running.iter().map(|simulator| simulator.tables.as_str()).collect::<String>());
    let _gateway = site.start().await;
    for protocol in PROTOCOLS {
        let model = examples_of(protocol.name()).next().unwrap().model;
        site.mqtt.expect(&format!("gw/{model}/availability"), "online").await;
    }
    until(|| site.mqtt.all("gw/meter/voltage").len() > 1).await;
}

#[tokio::test]
async fn modbus_tcp_has_every_model_of_modbus_and_the_help_says_so() {
    let help = finish(bus2mqtt().args(["simulate", "--help"])).await.stdout;
    let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
    let (_, listed) = help.split_once("For modbus and modbus-tcp:").unwrap();
    for model in examples_of("modbus").map(|example| example.model) {
        assert!(listed.contains(model), "{model}: {help}");
        let site = Site::new().await;
        let arguments = format!("modbus-tcp --port tcp://127.0.0.1:0 --model {model} --address 0");
        let simulator = Simulator::start(&site, &arguments).await;
        site.configure(&simulator.tables);
        let _gateway = site.start().await;
        site.mqtt.expect(&format!("gw/lan_{model}/availability"), "online").await;
    }
}

#[tokio::test]
async fn several_devices_share_a_line_and_the_words_of_one_are_shown_as_a_table() {
    let site = Site::new().await;
    let others = "--with modbus:coils@2 --with modbus:coils@3 --with rly8@2 --with bhm:co2";
    let arguments = format!("modbus --port line {others} --newer-firmware");
    let simulator = Simulator::start(&site, &arguments).await;
    site.configure(&simulator.tables);
    let gateway = site.start().await;
    for device in ["meter", "coils", "coils_2", "relays", "co2"] {
        site.mqtt.expect(&format!("gw/{device}/availability"), "online").await;
    }

    let url = format!("http://{}", gateway.http);
    // The power factor is 0.98, or 3F7A E148.
    let arguments = "call meter read_registers table=input address=0x1E count=2";
    let ended = finish(bus2mqtt().args(arguments.split(' ')).args(["--url", &url])).await;
    let printed: serde_json::Value = serde_json::from_str(&ended.stdout).unwrap();
    let words = serde_json::json!({"table": "input", "address": 30, "values": [0x3F7A, 0xE148]});
    assert_eq!(printed, words);
    let table = "\
        ADDRESS  u16    i16    ORDER  u32         i32         f32\n\
        30       16250  16250  abcd   1065017672  1065017672  0.98\n";
    assert!(ended.stderr.starts_with(table), "{}", ended.stderr);
    assert!(ended.stderr.ends_with("\n31       57672  -7864\n"), "{}", ended.stderr);
}

#[tokio::test]
async fn a_switched_output_is_logged() {
    let site = Site::new().await;
    let arguments = "rly8 --port tcp://127.0.0.1:0 --address 0x11 --baud 19200";
    let simulator = Simulator::start(&site, arguments).await;
    assert!(simulator.tables.contains("baud = 19200\n"), "{}", simulator.tables);
    assert!(simulator.tables.contains("address = 17\n"), "{}", simulator.tables);
    site.configure(&simulator.tables);
    let _gateway = site.start().await;
    site.mqtt.expect("gw/relays/availability", "online").await;
    assert_eq!(site.mqtt.command("gw/relays/relay_3/set", "ON").await["ok"], true);
    assert!(simulator.log().contains("relay_3 is now ON"), "{}", simulator.log());
    assert_eq!(simulator.log().matches("is now").count(), 1);
}

#[tokio::test]
async fn either_signal_stops_it_and_leaves_nothing_behind() {
    let site = Site::new().await;
    fs::create_dir(site.path("ports")).unwrap();
    for signal in [Signal::TERM, Signal::INT] {
        let mut simulator = Simulator::start(&site, "bh4p --port ports/gas").await;
        assert!(fs::read_link(site.path("ports/gas")).unwrap().starts_with("/dev/pts"));
        assert_eq!(simulator.end_by(signal).await, Some(0));
        assert_eq!(fs::read_dir(site.path("ports")).unwrap().count(), 0);
    }
}

#[tokio::test]
async fn a_link_that_a_kill_left_is_replaced_and_one_in_use_is_not() {
    let site = Site::new().await;
    let mut first = Simulator::start(&site, "bh4p --port gas").await;
    let second =
        finish(bus2mqtt().args(["simulate", "bh4p", "--port"]).arg(site.path("gas"))).await;
    assert_eq!(second.code, Some(1));
    assert!(second.stderr.contains("is simulated already"), "{second:?}");
    first.end_by(Signal::KILL).await;
    let mut third = Simulator::start(&site, "bh4p --port gas").await;
    third.end_by(Signal::KILL).await;

    // The number of its pty has gone to another program meanwhile.
    let (_master, reused) = foreign_pty();
    fs::remove_file(site.path("gas")).unwrap();
    symlink(&reused, site.path("gas")).unwrap();
    fs::write(site.path(".gas.bus2mqtt"), &reused).unwrap();
    let _fourth = Simulator::start(&site, "bh4p --port gas").await;
    assert_ne!(fs::read_link(site.path("gas")).unwrap(), PathBuf::from(reused));
}

#[tokio::test]
async fn a_port_that_exists_is_opened_and_left_in_place() {
    use std::io::{Read, Write};
    let site = Site::new().await;
    let (mut master, path) = foreign_pty();
    symlink(&path, site.path("cable")).unwrap();
    let mut simulator = Simulator::start(&site, "rly8 --port cable").await;
    master.write_all(&[0x55, 0xAA, 0x01, 0x00, 0x01, 0x01]).unwrap();
    let mut reply = Vec::new();
    until(|| {
        // It ends in an error, once nothing more is there.
        let _ = master.read_to_end(&mut reply);
        reply.len() >= 7
    })
    .await;
    assert_eq!(reply, [0x55, 0xAA, 0x01, 0x01, 0x01, 0x00, 0x02]);
    assert_eq!(simulator.end_by(Signal::TERM).await, Some(0));
    assert_eq!(fs::read_link(site.path("cable")).unwrap(), PathBuf::from(path));
}

#[tokio::test]
async fn what_cannot_be_simulated_is_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("notes"), "keep").unwrap();
    for (arguments, code, cause) in [
        ("modbuss --port a", 2, "did you mean `modbus`?"),
        ("bhm --port a --model lamp", 2, "there are co2, sht30, station, light, unknown"),
        ("bhm --port a --address 248", 2, "from 1 to 246"),
        ("bh4p --port a --address 1", 2, "bh4p has none"),
        ("rly8 --port a --address 0xAB", 2, "not a usable address"),
        ("rly8 --port a --baud 0", 2, "a baud rate is 50 to"),
        ("rly8-json --port a", 2, "runs over TCP only"),
        ("modbus --port a --with modbus:coils", 2, "has the address 1 too"),
        ("modbus --port a --with bh4p", 2, "cannot share a line"),
        ("modbus --port a --with bhm:lamp", 2, "there are co2, sht30"),
        ("modbus-tcp --port tcp://127.0.0.1:0 --with modbus-tcp@2", 2, "one device to a port"),
        ("rly8 --port notes", 1, "is not a serial port"),
        ("rly8 --port missing/a", 1, "cannot make a port at"),
    ] {
        let mut command = bus2mqtt();
        command.arg("simulate").args(arguments.split(' ')).current_dir(folder.path());
        let ended = finish(&mut command).await;
        assert_eq!((ended.code, ended.stdout.as_str()), (Some(code), ""), "{ended:?}");
        assert!(ended.stderr.contains(cause), "{ended:?}");
    }
    assert_eq!(fs::read_to_string(folder.path().join("notes")).unwrap(), "keep");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}
