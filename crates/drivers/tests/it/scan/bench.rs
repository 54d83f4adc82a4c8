//! A simulated port whose baud rate and parity matter, and scans of it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Parity, Stream, Transport};
use bus2mqtt_drivers::Protocol;
use bus2mqtt_drivers::scan::{Report, Scope};
use bus2mqtt_sim::{Attached, Device, Fact, Line, Outbox};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use crate::rig::{Rig, plan, within};

/// A baud rate and a parity.
type Format = (u32, Parity);
type SharedFormat = Arc<Mutex<Format>>;

pub(super) struct Bench {
    pub(super) line: Line,
    pub(super) is_network: bool,
    /// The port refuses any higher baud rate.
    pub(super) max_baud: u32,
    /// The format of the devices.
    format: Format,
    /// The format that the port is set to.
    port_format: SharedFormat,
}

pub(super) struct Scanned {
    pub(super) report: Report,
    pub(super) took: Duration,
}

impl Bench {
    pub(super) fn new(baud: u32) -> Self {
        Self::with_parity(baud, Parity::None)
    }

    pub(super) fn with_parity(baud: u32, parity: Parity) -> Self {
        let line = Line::new(Some(baud)).recording();
        let format = (baud, parity);
        let port_format = Arc::new(Mutex::new(format));
        Self { line, is_network: false, max_baud: u32::MAX, format, port_format }
    }

    /// Adds a device that hears and is heard only at the bench's format.
    pub(super) fn attach<D: Device>(&self, device: D) -> Attached<AtFormat<D>> {
        self.attach_at(self.format, device)
    }

    pub(super) fn attach_at<D: Device>(&self, own: Format, device: D) -> Attached<AtFormat<D>> {
        self.line.attach(AtFormat { device, own, port_format: self.port_format.clone() })
    }

    pub(super) async fn scan(&self) -> Scanned {
        self.scan_with(|_| ()).await
    }

    /// As with `--all`.
    pub(super) async fn scan_everything(&self) -> Scanned {
        self.scan_with(|scope| {
            scope.time = None;
            scope.all = true;
        })
        .await
    }

    /// The scope is the command's default, but for `change`, and for a time limit that leaves out
    /// the minute of listening for BHM devices.
    pub(super) async fn scan_with(&self, change: impl FnOnce(&mut Scope)) -> Scanned {
        self.scan_until(std::future::pending(), change).await
    }

    pub(super) async fn scan_until(
        &self,
        interrupt: impl Future<Output = ()>,
        change: impl FnOnce(&mut Scope),
    ) -> Scanned {
        let began = Instant::now();
        let mut scope = Scope::default();
        scope.time = Some(Duration::from_secs(45));
        change(&mut scope);
        let report = scope
            .scan(self, interrupt, |progress| assert!(progress.elapsed <= progress.total))
            .await
            .unwrap();
        let took = began.elapsed();
        assert!(scope.time.is_none_or(|time| took < time), "it took {took:?}");
        Scanned { report, took }
    }

    /// The scan found exactly these devices, and with its configuration they come online.
    pub(super) async fn assert_works(&self, scanned: &Scanned, devices: &[&str]) -> String {
        let port = if self.is_network { "tcp://127.0.0.1:1" } else { "/dev/ttyUSB0" };
        let toml = scanned.report.configuration(port).unwrap();
        let mut found: Vec<_> = scanned.report.devices().collect();
        found.sort_unstable();
        assert_eq!(found, devices, "{toml}");
        assert_eq!(plan(&toml).unwrap().len(), 1);
        *self.port_format.lock() = self.format;
        let rig = Rig::start(&toml, &self.line);
        let is_online = |name: &&str| rig.hub.device(name).is_some_and(|it| it.is_online());
        within(90_000, || devices.iter().all(is_online)).await;
        toml
    }
}

impl Scanned {
    pub(super) fn diagnosis(&self) -> String {
        self.report.configuration("/dev/ttyUSB0").unwrap_err()
    }
}

pub(super) fn only(name: &str) -> Vec<&'static Protocol> {
    vec![Protocol::find(name).unwrap()]
}

impl Transport for Bench {
    fn open<'a>(&'a self, line: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        Box::pin(async move {
            let baud = line.baud.filter(|baud| *baud <= self.max_baud).ok_or("too fast")?;
            if !self.is_network {
                *self.port_format.lock() = (baud, line.parity);
            }
            let stream = self.line.open(line).await?.stream;
            Ok(Connection::new(Port {
                stream,
                port_format: self.port_format.clone(),
                max_baud: self.max_baud,
            }))
        })
    }

    fn is_network(&self) -> bool {
        self.is_network
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

struct Port {
    stream: Box<dyn Stream>,
    port_format: SharedFormat,
    max_baud: u32,
}

impl Stream for Port {
    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        if baud > self.max_baud {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        self.port_format.lock().0 = baud;
        Ok(())
    }
}

type Polled<T> = Poll<io::Result<T>>;

impl AsyncRead for Port {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, to: &mut ReadBuf) -> Polled<()> {
        Pin::new(&mut self.stream).poll_read(cx, to)
    }
}

impl AsyncWrite for Port {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Polled<usize> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled<()> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled<()> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

/// A device that hears and is heard only while the port has its `own` format.
pub(super) struct AtFormat<D> {
    pub(super) device: D,
    own: Format,
    port_format: SharedFormat,
}

impl<D: Device> Device for AtFormat<D> {
    fn hear(&mut self, bytes: &[u8], now: Instant, out: &mut Outbox) {
        if *self.port_format.lock() == self.own {
            self.device.hear(bytes, now, out);
        }
    }

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        let mut unheard = Outbox::default();
        self.device.tick(now, if *self.port_format.lock() == self.own { out } else { &mut unheard })
    }

    fn facts(&self) -> Vec<Fact> {
        self.device.facts()
    }
}

/// A device that sends without being asked, at a fixed interval.
pub(super) struct Repeater {
    say: Box<dyn FnMut() -> Vec<u8> + Send>,
    every: Duration,
    next: Instant,
}

impl Repeater {
    pub(super) fn new(millis: u64, say: impl FnMut() -> Vec<u8> + Send + 'static) -> Self {
        Self { say: Box::new(say), every: Duration::from_millis(millis), next: Instant::now() }
    }
}

impl Device for Repeater {
    fn hear(&mut self, _: &[u8], _: Instant, _: &mut Outbox) {}

    fn tick(&mut self, now: Instant, out: &mut Outbox) -> Option<Instant> {
        if now >= self.next {
            out.send_bytes(Duration::ZERO, (self.say)());
            self.next = now + self.every;
        }
        Some(self.next)
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}
