//! `bus2mqtt run`: start, stop, ports, signals and systemd.

use std::os::unix::net::UnixDatagram;

use bus2mqtt_sim::rly8::Board;
use bus2mqtt_sim::{Attached, Line};
use rustix::process::Signal;
use serde_json::json;

use crate::harness::{Gateway, Site, finish, until};

const SHED: &str = "[bus.shed]\nport = \"./shed\"\nprotocol = \"rly8\"\n";

fn board() -> (Line, Attached<Board>) {
    let line = Line::new(Some(115_200)).recording();
    let board = line.attach(Board::example(1));
    (line, board)
}

fn is_on(board: &Attached<Board>) -> bool {
    board.facts().iter().any(|fact| fact.entity == "relay_1" && fact.value == "ON")
}

/// A gateway with one relay board that is online.
async fn running(more: &str) -> (Site, Line, Attached<Board>, Gateway) {
    let site = Site::new().await;
    let (line, board) = board();
    site.plug("shed", &line);
    site.configure(&format!("{SHED}{more}"));
    let gateway = site.start().await;
    site.mqtt.expect("gw/shed/availability", "online").await;
    (site, line, board, gateway)
}

#[tokio::test]
async fn a_command_switches_the_relay_and_a_clean_stop_says_offline() {
    let (site, line, board, mut gateway) = running("").await;
    let result = site.mqtt.command("gw/shed/relay_1/set", r#"{"value":"on","id":"a"}"#).await;
    assert_eq!(result, json!({"command": "relay_1", "ok": true, "id": "a"}));
    assert!(
        is_on(&board)
            && line.sent().contains(&vec![0x55, 0xAA, 0x01, 0x02, 0x00, 0x01, 0x01, 0x04])
    );
    site.mqtt.expect("gw/shed/relay_1", "ON").await;
    assert_eq!(site.mqtt.all("gw/shed/relay_1"), ["OFF", "ON"]);
    assert_eq!(site.mqtt.command("gw/shed/relay_1/set", "maybe").await["error"], "invalid");
    assert_eq!(gateway.get("/ready").0, 200);

    assert!(gateway.stop().await.success());
    site.mqtt.expect("gw/bridge/availability", "offline").await;
    assert!(is_on(&board));
    let log = gateway.log();
    assert!(log.contains("WARN the command for shed/relay_1 failed: \"maybe\" is neither"));
    assert_eq!(log.matches("WARN").count(), 1);
}

#[tokio::test]
async fn field_fault_01_a_port_that_is_missing_or_unplugged_is_opened_when_it_comes() {
    let site = Site::new().await;
    let (line, _board) = board();
    site.configure(SHED);
    let gateway = site.start().await;
    until(|| gateway.log().contains("shed does not exist; plug the adapter in")).await;
    for _ in 0..2 {
        assert_eq!(gateway.get("/ready").0, 503);
        let adapter = site.plug("shed", &line);
        site.mqtt.expect("gw/shed/availability", "online").await;
        adapter.abort();
        site.mqtt.expect("gw/shed/availability", "offline").await;
        assert_eq!(site.mqtt.command("gw/shed/relay_1/set", "ON").await["error"], "offline");
    }
}

#[tokio::test]
async fn field_fault_02_a_port_that_another_program_holds_is_named_so() {
    let site = Site::new().await;
    let (line, _board) = board();
    site.plug("shed", &line);
    let flags = rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC;
    let holder = std::fs::File::from(
        rustix::fs::open(site.path("shed"), flags, rustix::fs::Mode::empty()).unwrap(),
    );
    holder.lock().unwrap();
    site.configure(SHED);
    let gateway = site.start().await;
    until(|| gateway.log().contains("shed is busy, held by another program")).await;
    drop(holder);
    site.mqtt.expect("gw/shed/availability", "online").await;
}

#[tokio::test]
async fn field_fault_02_a_login_console_on_the_port_is_named_with_its_fix() {
    let site = Site::new().await;
    let (line, _board) = board();
    site.plug("shed", &line);
    let tty = site.path("shed").canonicalize().unwrap();
    std::os::unix::fs::symlink("/bin/sh", site.path("agetty")).unwrap();
    let mut getty = std::process::Command::new(site.path("agetty"));
    let mut getty = getty
        .args(["-c", "read name"])
        .arg(tty)
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    site.configure(SHED);
    let gateway = site.start().await;
    until(|| gateway.log().contains("has a login console on it; turn that off")).await;
    getty.wait().unwrap();
}

#[tokio::test]
async fn a_port_that_refuses_rs485_mode_is_reported_and_used() {
    let (_site, _line, _board, gateway) = running("rs485 = true").await;
    assert!(gateway.log().contains("refused RS-485 mode"));
}

#[tokio::test]
async fn field_fault_16_a_timer_outlasts_a_kill_and_ends_with_a_clean_stop() {
    let (site, _line, board, gateway) = running("").await;
    assert_eq!(
        site.mqtt.command("gw/shed/relay_1/set", r#"{"value":"ON","for":"1h"}"#).await["ok"],
        true
    );
    drop(gateway);
    site.mqtt.expect("gw/bridge/availability", "offline").await;
    let mut gateway = site.start().await;
    until(|| site.mqtt.all("gw/shed/relay_1") == ["OFF", "ON", "ON"]).await;
    assert!(is_on(&board) && gateway.stop().await.success() && !is_on(&board));
    site.mqtt.expect("gw/shed/relay_1", "OFF").await;
    until(|| site.mqtt.json("gw/shed/event").iter().any(|event| event["reason"] == "stop")).await;
}

#[tokio::test]
async fn a_reload_starts_what_is_new_leaves_the_rest_alone_and_refuses_a_bad_file() {
    let (site, _line, _board, gateway) = running("").await;
    let (barn, _second) = board();
    site.plug("barn", &barn);
    site.configure(&format!("{}{SHED}", SHED.replace("shed", "barn")));
    gateway.signal(Signal::HUP);
    site.mqtt.expect("gw/barn/availability", "online").await;

    site.configure(&format!("{SHED}baud = \"fast\""));
    gateway.signal(Signal::HUP);
    until(|| gateway.log().contains("the old configuration stays")).await;
    assert!(gateway.get("/health").1.contains("config.toml:8"));
    std::fs::write(site.path("config.toml"), "\n").unwrap();
    gateway.signal(Signal::HUP);
    until(|| gateway.log().contains("config.toml is empty")).await;
    assert_eq!(site.mqtt.command("gw/barn/relay_1/set", "ON").await["ok"], true);

    site.configure(SHED);
    gateway.signal(Signal::HUP);
    site.mqtt.expect("homeassistant/device/gw_barn/config", "").await;
    assert!(!gateway.get("/health").1.contains("config.toml"));
    assert_eq!(gateway.log().matches("/shed is open").count(), 1);
    assert_eq!(
        site.mqtt.all("gw/shed/availability").iter().filter(|state| *state == "online").count(),
        1
    );
}

#[tokio::test]
async fn a_reload_switches_off_the_timed_outputs_of_a_device_that_it_removes() {
    let (site, _line, board, gateway) =
        running("[device.shed.entity.relay_1]\nmax_on = \"1h\"").await;
    assert_eq!(site.mqtt.command("gw/shed/relay_1/set", "ON").await["ok"], true);
    site.configure("");
    gateway.signal(Signal::HUP);
    until(|| !is_on(&board)).await;
}

#[tokio::test]
async fn field_fault_28_a_second_daemon_on_the_state_folder_ends_and_names_it() {
    let (site, _line, _board, _gateway) = running("").await;
    let second = finish(&mut site.command()).await;
    assert!(
        second.code == Some(1) && second.stderr.contains(site.path("state").to_str().unwrap()),
        "{second:?}"
    );
}

#[tokio::test]
async fn field_fault_27_without_a_state_folder_we_run_on_and_refuse_only_what_needs_one() {
    let site = Site::new().await;
    let (line, _board) = board();
    site.plug("shed", &line);
    site.configure(SHED);
    std::fs::write(site.path("state"), "not a folder").unwrap();
    let gateway = site.start().await;
    site.mqtt.expect("gw/shed/availability", "online").await;
    assert!(gateway.get("/health").1.contains("cannot write to the state folder"));
    assert_eq!(
        site.mqtt.command("gw/shed/relay_1/set", r#"{"value":"ON","for":"1s"}"#).await["error"],
        "refused"
    );
    assert_eq!(site.mqtt.command("gw/shed/relay_1/set", "ON").await["ok"], true);
}

#[tokio::test]
async fn a_write_that_hangs_is_named_and_holds_up_neither_a_timer_nor_a_stop() {
    let (site, _line, board, mut gateway) = running("").await;
    site.mqtt.expect("gw/shed/board_name", "DFRobot").await;
    let timed = r#"{"value":"ON","for":"2s"}"#;
    assert_eq!(site.mqtt.command("gw/shed/relay_1/set", timed).await["ok"], true);
    // Opening a FIFO blocks until someone reads it.
    let partial = site.path("state/.partial");
    until(|| rustix::fs::mkfifoat(rustix::fs::CWD, &partial, rustix::fs::Mode::RWXU).is_ok()).await;
    until(|| !is_on(&board)).await;
    until(|| gateway.get("/health").1.contains("the disk hangs")).await;
    assert_eq!(site.mqtt.command("gw/shed/relay_1/set", timed).await["error"], "refused");
    assert!(gateway.stop().await.success());
}

#[tokio::test]
async fn a_state_file_that_gives_an_io_error_is_named_and_taken_up_when_it_can_be_read() {
    let (site, _line, board, gateway) = running("").await;
    let timed = r#"{"value":"ON","for":"2s"}"#;
    assert_eq!(site.mqtt.command("gw/shed/relay_1/set", timed).await["ok"], true);
    drop(gateway);
    let file = site.path("state/rules.json");
    let kept = site.path("rules.json");
    std::fs::rename(&file, &kept).unwrap();
    // Reading a process's memory at address 0 gives EIO.
    std::os::unix::fs::symlink("/proc/self/mem", &file).unwrap();
    let gateway = site.start().await;
    assert!(gateway.get("/health").1.contains("cannot read the state file"));
    assert!(is_on(&board));

    std::fs::rename(&kept, &file).unwrap();
    until(|| !is_on(&board)).await;
    assert!(!gateway.get("/health").1.contains("state file"));
}

#[tokio::test]
async fn systemd_is_notified_of_the_start_the_watchdog_a_reload_and_the_stop() {
    let site = Site::new().await;
    site.configure(SHED);
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    let mut command = site.command();
    let mut gateway = Gateway::start(
        command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "600000"),
    )
    .await;
    let receives = |word: &'static str| {
        let systemd = &systemd;
        let mut message = [0; 256];
        until(move || {
            systemd.recv(&mut message).is_ok_and(|len| message[..len].starts_with(word.as_bytes()))
        })
    };
    receives("READY=1").await;
    receives("WATCHDOG=1").await;
    gateway.signal(Signal::HUP);
    receives("RELOADING=1").await;
    receives("READY=1").await;
    assert!(tokio::join!(gateway.stop(), receives("STOPPING=1")).0.success());
}
