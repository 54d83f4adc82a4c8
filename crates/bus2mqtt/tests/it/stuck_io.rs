//! Timers and interlocks go on while stderr or a serial port is stuck.

use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Child, ExitStatus};
use std::sync::Arc;

use bus2mqtt_sim::bh4p::Detector;
use bus2mqtt_sim::rly8::Board;
use bus2mqtt_sim::{Attached, Line, Pty};
use parking_lot::Mutex;
use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{Action, tcflow};

use crate::harness::{Site, eventually, until};

const CONFIGURATION: &str = r#"
    bus.shed = { port = "./shed", protocol = "rly8", poll = "100ms" }
    bus.gas = { port = "./gas", protocol = "bh4p", poll = "100ms" }
    interlock = [{ when = "gas/alarm", set = "shed/relay_8", to = "ON", when_offline = false }]
"#;

/// A gateway whose stderr is the test's own. It is killed when dropped.
struct Process(Child);

impl Process {
    fn start(site: &Site, stderr: OwnedFd) -> Self {
        Self(site.command().env("BUS2MQTT_LOG", "debug").stderr(stderr).spawn().unwrap())
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    async fn ended(&mut self) -> ExitStatus {
        eventually(|| self.0.try_wait().unwrap()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Setup {
    site: Site,
    board: Attached<Board>,
    detector: Attached<Detector>,
}

impl Setup {
    async fn new() -> Self {
        let site = Site::new().await;
        let shed = Line::new(None);
        let gas = Line::new(None);
        site.plug("shed", &shed);
        site.plug("gas", &gas);
        site.configure(CONFIGURATION);
        let board = shed.attach(Board::example(1));
        let detector = gas.attach(Detector::example());
        Self { site, board, detector }
    }

    fn is_on(&self, relay: &str) -> bool {
        self.board.facts().iter().any(|fact| fact.entity == relay && fact.value == "ON")
    }

    async fn check_timer_and_interlock(&self) {
        let mqtt = &self.site.mqtt;
        mqtt.expect("gw/shed/availability", "online").await;
        let result = mqtt.command("gw/shed/relay_1/set", r#"{"value":"ON","for":"1s"}"#).await;
        assert_eq!(result["ok"], true);
        until(|| !self.is_on("relay_1")).await;

        assert!(!self.is_on("relay_8"));
        self.detector.with(|detector| detector.channels[0].value = 200.0);
        until(|| self.is_on("relay_8")).await;
        mqtt.expect("gw/gas/alarm", "ON").await;
    }
}

/// A pipe that takes no more bytes until it is read.
fn full_pipe() -> (PipeReader, OwnedFd) {
    let (reader, mut writer) = io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&writer, true).unwrap();
    while writer.write(b"\n").is_ok() {}
    rustix::io::ioctl_fionbio(&writer, false).unwrap();
    (reader, writer.into())
}

fn open_terminal(path: &Path) -> File {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    rustix::fs::open(path, flags, Mode::empty()).unwrap().into()
}

#[tokio::test]
async fn a_full_pipe_on_stderr_holds_up_no_timer_no_interlock_and_no_stop() {
    let setup = Setup::new().await;
    let (_reader, stderr) = full_pipe();
    let mut gateway = Process::start(&setup.site, stderr);
    setup.check_timer_and_interlock().await;
    gateway.signal(Signal::TERM);
    assert!(gateway.ended().await.success());
}

#[tokio::test]
async fn a_stopped_terminal_on_stderr_holds_up_no_timer_no_interlock_and_no_stop() {
    let setup = Setup::new().await;
    let _pty = Pty::open(&setup.site.path("terminal")).unwrap();
    let terminal = open_terminal(&setup.site.path("terminal"));
    // What Ctrl-S does.
    tcflow(&terminal, Action::OOff).unwrap();
    let mut gateway = Process::start(&setup.site, terminal.into());
    setup.check_timer_and_interlock().await;
    gateway.signal(Signal::TERM);
    assert!(gateway.ended().await.success());
}

#[tokio::test]
async fn a_fatal_error_ends_the_process_though_stderr_is_stuck() {
    let site = Site::new().await;
    site.configure("not toml");
    let (_reader, stderr) = full_pipe();
    assert_eq!(Process::start(&site, stderr).ended().await.code(), Some(2));
}

#[tokio::test]
async fn a_log_that_moves_again_counts_the_dropped_lines_and_keeps_its_last() {
    let setup = Setup::new().await;
    let mqtt = &setup.site.mqtt;
    let (reader, stderr) = full_pipe();
    let mut gateway = Process::start(&setup.site, stderr);
    mqtt.expect("gw/shed/availability", "online").await;
    // Each failed command is a line in the log. They go in batches, so that none is turned away.
    for batch in 1..=60 {
        for _ in 0..50 {
            mqtt.publish("gw/shed/relay_1/set", "maybe", false).await;
        }
        until(|| mqtt.all("gw/shed/result").len() == batch * 50).await;
    }

    let log = Arc::new(Mutex::new(String::new()));
    let lines_read = log.clone();
    let reading = tokio::task::spawn_blocking(move || {
        for line in BufReader::new(reader).lines() {
            lines_read.lock().push_str(&line.unwrap());
        }
    });
    until(|| log.lock().contains("log lines were dropped here")).await;
    gateway.signal(Signal::TERM);
    assert!(gateway.ended().await.success());
    reading.await.unwrap();
    assert_eq!(log.lock().matches("log lines were dropped here").count(), 1);
    assert!(log.lock().contains("stopping"));
}

#[tokio::test]
async fn a_port_whose_output_is_stopped_holds_up_no_other_and_never_sends_the_failed_command() {
    let setup = Setup::new().await;
    let site = &setup.site;
    let barn = Line::new(None);
    let board = barn.attach(Board::example(1));
    site.plug("barn", &barn);
    let port = open_terminal(&site.path("barn"));
    let barn_bus = r#"bus.barn = { port = "./barn", protocol = "rly8" }"#;
    site.configure(&format!("{CONFIGURATION}{barn_bus}"));
    let gateway = site.start().await;
    site.mqtt.expect("gw/barn/availability", "online").await;

    tcflow(&port, Action::OOff).unwrap();
    assert_eq!(site.mqtt.command("gw/barn/relay_1/set", "ON").await["ok"], false);
    setup.check_timer_and_interlock().await;
    until(|| gateway.log().contains("barn has stopped sending")).await;

    tcflow(&port, Action::OOn).unwrap();
    site.mqtt.expect("gw/barn/availability", "online").await;
    assert!(!board.facts().iter().any(|fact| fact.entity == "relay_1" && fact.value == "ON"));
}

#[tokio::test]
async fn a_reload_closes_a_port_and_opens_it_again_at_once_by_any_of_its_names() {
    let setup = Setup::new().await;
    let site = &setup.site;
    std::os::unix::fs::symlink(site.path("shed"), site.path("alias")).unwrap();
    let gateway = site.start().await;
    let times_opened = || gateway.log().matches("bus shed: ").count();
    until(|| times_opened() == 1).await;
    for round in 1..=6 {
        let name = if round % 3 == 0 { "./alias" } else { "./shed" };
        let poll = format!("{}ms", 100 + round);
        site.configure(&CONFIGURATION.replace("./shed", name).replace("100ms", &poll));
        gateway.signal(Signal::HUP);
        until(|| times_opened() > round).await;
    }
    assert!(!gateway.log().contains("busy"));
}
