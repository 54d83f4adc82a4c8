//! A folder, a broker and lines, and the gateway as a child process.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use bus2mqtt_sim::{Line, Pty};
use rustix::process::{Pid, Signal, kill_process};
use tokio::task::JoinHandle;

use crate::observer::Observer;

/// Generous, since the machine may be busy. Nothing is measured against it.
const WAIT_TIMEOUT: Duration = Duration::from_secs(40);

/// Waits until `probe` returns `Some`.
#[track_caller]
pub(crate) fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> impl Future<Output = T> {
    let caller = std::panic::Location::caller();
    let began = Instant::now();
    async move {
        loop {
            if let Some(found) = probe() {
                return found;
            }
            assert!(began.elapsed() < WAIT_TIMEOUT, "timed out waiting at {caller}");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub(crate) fn until(mut condition: impl FnMut() -> bool) -> impl Future<Output = ()> {
    eventually(move || condition().then_some(()))
}

/// The binary, with an empty environment and no stdin.
pub(crate) fn bus2mqtt() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bus2mqtt"));
    command.env_clear().stdin(Stdio::null());
    command
}

/// How a command ended.
#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// Runs a command to its end, while the simulated lines go on.
pub(crate) async fn finish(command: &mut Command) -> Ended {
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let output = tokio::task::spawn_blocking(|| child.wait_with_output()).await.unwrap().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ended { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// Where a gateway is installed: a folder with its configuration, state and ports, and a broker.
pub(crate) struct Site {
    folder: tempfile::TempDir,
    pub(crate) broker: SocketAddr,
    pub(crate) mqtt: Observer,
}

impl Site {
    pub(crate) async fn new() -> Self {
        let broker = crate::broker::start(([127, 0, 0, 1], 0).into()).await.unwrap();
        Self { folder: tempfile::tempdir().unwrap(), broker, mqtt: Observer::connect(broker).await }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Serves a simulated line as `port = "./<name>"`. Aborting the task is like unplugging it.
    pub(crate) fn plug(&self, name: &str, line: &Line) -> JoinHandle<std::io::Result<()>> {
        tokio::spawn(Pty::open(&self.path(name)).unwrap().serve(line.clone()))
    }

    /// Writes `config.toml`: these tables, for a gateway with the id `gw`.
    pub(crate) fn configure(&self, tables: &str) {
        let head = "id = \"gw\"\nstate_dir = \"state\"\nhttp.listen = \"127.0.0.1:0\"";
        let text = format!("{head}\nmqtt.url = \"mqtt://{}\"\n{tables}", self.broker);
        fs::write(self.path("config.toml"), text).unwrap();
    }

    /// `bus2mqtt run` with that file.
    pub(crate) fn command(&self) -> Command {
        let mut command = bus2mqtt();
        command.arg("run").arg("--config").arg(self.path("config.toml"));
        command.env("RUNTIME_DIRECTORY", self.path("run"));
        command
    }

    pub(crate) async fn start(&self) -> Gateway {
        Gateway::start(&mut self.command()).await
    }
}

/// A running gateway. It is killed when dropped, and its log is shown if the test fails.
pub(crate) struct Gateway {
    child: Child,
    output: tempfile::NamedTempFile,
    pub(crate) http: SocketAddr,
}

impl Gateway {
    pub(crate) async fn start(command: &mut Command) -> Self {
        let output = tempfile::NamedTempFile::new().unwrap();
        let append = |path: &Path| File::options().append(true).open(path).unwrap();
        let child =
            command.stdout(append(output.path())).stderr(append(output.path())).spawn().unwrap();
        let mut gateway = Self { child, output, http: ([127, 0, 0, 1], 0).into() };
        gateway.http = eventually(|| {
            assert_eq!(gateway.child.try_wait().unwrap(), None, "the gateway has ended");
            let log = gateway.log();
            let (_, after_scheme) = log.split_once("the dashboard is at http://")?;
            let (address, _) = after_scheme.split_once('/')?;
            address.parse().ok()
        })
        .await;
        gateway
    }

    /// All that it has written, to either stream.
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.output.path()).unwrap()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Stops it as systemd would.
    pub(crate) async fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        eventually(|| self.child.try_wait().unwrap()).await
    }

    /// The status and body of a GET.
    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.http).unwrap();
        stream
            .write_all(format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").as_bytes())
            .unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("the gateway's log:\n{}", self.log());
        }
    }
}
