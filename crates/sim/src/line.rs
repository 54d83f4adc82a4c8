//! A line with devices on it, paced at its baud rate.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{Connection, LineSettings, Transport};
use bus2mqtt_codec::Direction;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::stall::{GatewayEnd, Stall};
use crate::{Device, Fact, Faults, Outbox};

/// A stalled network is tried this often, a second apart, within the gateway's connect timeout.
const CONNECT_ATTEMPTS: u32 = 3;

/// A line with devices on it. Cheap to clone. Its devices act only while it is being served.
#[derive(Clone)]
pub struct Line(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    stall: Arc<Mutex<Stall>>,
    changed: Notify,
    /// Each call of [`Line::serve`] holds a clone while it runs.
    servers: Arc<()>,
}

struct State {
    timing: LineSettings,
    random: fastrand::Rng,
    faults: Faults,
    slots: Vec<Slot>,
    /// Frames that devices will send, by time and then in order.
    planned: BTreeMap<(Instant, u64), Vec<u8>>,
    frames_planned: u64,
    /// Bytes on their way to the gateway.
    arriving: VecDeque<(Instant, Vec<u8>)>,
    last_frame_end: Option<Instant>,
    transcript: Option<Vec<Frame>>,
    plugged: bool,
    is_network: bool,
    /// Counts connections; only the newest is served.
    connection: u64,
}

struct Slot {
    device: Arc<Mutex<dyn Device>>,
    powered: bool,
    delay: Duration,
}

/// A frame in a [`Line::transcript`], before any fault.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// When it began.
    pub at: Instant,
    /// As the gateway sees it.
    pub direction: Direction,
    /// Its bytes.
    pub bytes: Vec<u8>,
}

/// A device that is on a line.
pub struct Attached<D: ?Sized> {
    line: Line,
    slot: usize,
    device: Arc<Mutex<D>>,
}

impl Line {
    /// A sound line; with no baud rate, bytes take no time.
    pub fn new(baud: Option<u32>) -> Self {
        let state = State {
            timing: LineSettings::new(baud),
            random: fastrand::Rng::with_seed(0),
            faults: Faults::default(),
            slots: Vec::new(),
            planned: BTreeMap::new(),
            frames_planned: 0,
            arriving: VecDeque::new(),
            last_frame_end: None,
            transcript: None,
            plugged: true,
            is_network: false,
            connection: 0,
        };
        Self(Arc::new(Shared {
            state: Mutex::new(state),
            stall: Arc::default(),
            changed: Notify::new(),
            servers: Arc::default(),
        }))
    }

    /// Makes it keep a [`Line::transcript`].
    #[must_use]
    pub fn recording(self) -> Self {
        self.change(|state| state.transcript = Some(Vec::new()));
        self
    }

    /// Chooses other random faults and drifts.
    #[must_use]
    pub fn seeded(self, seed: u64) -> Self {
        self.change(|state| state.random.seed(seed));
        self
    }

    /// Makes its [`Line::transport`] a TCP link instead of a serial port.
    #[doc(hidden)]
    #[must_use]
    pub fn over_tcp(self) -> Self {
        self.change(|state| state.is_network = true);
        self
    }

    /// Stops its [`Line::transport`] from moving bytes, with no error to the gateway.
    ///
    /// A serial port holds what the gateway writes. A TCP link holds the bytes of both directions,
    /// and new connections time out.
    #[doc(hidden)]
    pub fn stall(&self) {
        self.0.stall.lock().begin();
    }

    /// Ends a stall. New connections work at once, and held bytes arrive after
    /// `retransmit_after`: also those of a closed connection, unless it was aborted.
    #[doc(hidden)]
    pub fn restore(&self, retransmit_after: Duration) {
        let restoration = self.0.stall.lock().restore();
        let retransmit_at = Instant::now() + retransmit_after;
        let line = self.clone();
        tokio::spawn(async move {
            tokio::time::sleep_until(retransmit_at).await;
            let held = line.0.stall.lock().retransmit(restoration);
            line.change(|state| {
                if state.plugged {
                    held.iter().for_each(|bytes| state.hear(bytes, Instant::now()));
                }
            });
        });
    }

    /// Connects a device, with its power on.
    pub fn attach<D: Device>(&self, device: D) -> Attached<D> {
        let device = Arc::new(Mutex::new(device));
        let slot = self.change(|state| {
            state.slots.push(Slot { device: device.clone(), powered: true, delay: Duration::ZERO });
            state.slots.len() - 1
        });
        Attached { line: self.clone(), slot, device }
    }

    /// Changes what is wrong with it.
    pub fn set_faults(&self, change: impl FnOnce(&mut Faults)) {
        self.change(|state| change(&mut state.faults));
    }

    /// Pulls the adapter out, or puts it back.
    pub fn set_plugged(&self, plugged: bool) {
        self.change(|state| state.plugged = plugged);
    }

    /// Sends bytes to the gateway, untouched by faults.
    pub fn inject(&self, bytes: &[u8]) {
        self.change(|state| state.transmit(Instant::now(), Duration::ZERO, bytes.to_vec()));
    }

    /// Lets the readings of every device drift a little.
    pub fn drift(&self) {
        self.change(|State { slots, random, .. }| {
            slots.iter().for_each(|slot| slot.device.lock().drift(random))
        });
    }

    /// Takes the frames since the last call.
    pub fn transcript(&self) -> Vec<Frame> {
        self.0.state.lock().transcript.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Takes the frames since the last call, and returns those that the gateway sent.
    pub fn sent(&self) -> Vec<Vec<u8>> {
        let sent = self.transcript().into_iter().filter(|frame| frame.direction == Direction::Sent);
        sent.map(|frame| frame.bytes).collect()
    }

    /// A way in for a bus, in memory.
    pub fn transport(&self) -> Arc<dyn Transport> {
        Arc::new(self.clone())
    }

    /// Whether someone has it open, so that its devices act.
    #[doc(hidden)]
    pub fn is_served(&self) -> bool {
        Arc::strong_count(&self.0.servers) > 1
    }

    /// Plays the devices' end of `stream`, until it closes, is unplugged or is replaced.
    pub async fn serve(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let connection = self.change(|state| {
            state.planned.clear();
            state.arriving.clear();
            state.connection += 1;
            state.connection
        });
        let _serving = self.0.servers.clone();
        let mut chunk = [0; 1024];
        let mut for_gateway = Vec::new();
        loop {
            let changed = self.0.changed.notified();
            let (bytes, wake) = match &mut *self.0.state.lock() {
                state if state.plugged && state.connection == connection => {
                    state.advance(Instant::now())
                }
                _ => return Ok(()),
            };
            let is_held = self.is_network() && self.0.stall.lock().holds_bytes(for_gateway.len());
            for_gateway.extend(bytes);
            if !is_held && !for_gateway.is_empty() {
                stream.write_all(&for_gateway).await?;
                for_gateway.clear();
            }
            tokio::select! {
                biased;
                read = stream.read(&mut chunk) => match read? {
                    0 => return Ok(()),
                    len => self.0.state.lock().hear(&chunk[..len], Instant::now()),
                },
                () = changed => {}
                () = tokio::time::sleep_until(wake.unwrap_or_else(Instant::now)), if wake.is_some() => {}
            }
        }
    }

    async fn wait_for_network(&self) -> Result<(), String> {
        for _ in 0..CONNECT_ATTEMPTS {
            if !self.0.stall.lock().is_stalled() {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        Err("cannot connect over the simulated network: timed out".to_owned())
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.0.state.lock());
        self.0.changed.notify_waiters();
        result
    }
}

impl Transport for Line {
    fn open<'a>(&'a self, _: &'a LineSettings) -> BoxFuture<'a, Result<Connection, String>> {
        Box::pin(async move {
            if self.is_network() {
                self.wait_for_network().await?;
            }
            if !self.0.state.lock().plugged {
                return Err("the simulated adapter is unplugged".to_owned());
            }
            let ((ours, theirs), line) = (tokio::io::duplex(64 * 1024), self.clone());
            tokio::spawn(async move { line.serve(ours).await });
            Ok(Connection::new(GatewayEnd::new(theirs, self.0.stall.clone())))
        })
    }

    fn is_network(&self) -> bool {
        self.0.state.lock().is_network
    }

    fn is_simulated(&self) -> bool {
        true
    }
}

impl State {
    fn hear(&mut self, bytes: &[u8], now: Instant) {
        self.record(now, Direction::Sent, bytes);
        let end = now + self.timing.wire_time(bytes.len());
        let too_soon =
            self.last_frame_end.replace(end).is_some_and(|last| now < last + self.timing.gap());
        if self.faults.echo {
            self.transmit(now, Duration::ZERO, bytes.to_vec());
        }
        if !(too_soon && self.faults.strict_gap) && self.random.f64() >= self.faults.lose_request {
            self.ask_devices(end + self.timing.gap(), |device, out| device.hear(bytes, now, out));
        }
    }

    /// Lets every powered device act, and plans what it sends from `start` on.
    fn ask_devices(&mut self, start: Instant, mut act: impl FnMut(&mut dyn Device, &mut Outbox)) {
        for slot in self.slots.iter().filter(|slot| slot.powered) {
            let mut out = Outbox::default();
            act(&mut *slot.device.lock(), &mut out);
            for (delay, frame) in out.frames {
                if let Some(late) = self.faults.delay(&mut self.random) {
                    self.frames_planned += 1;
                    self.planned
                        .insert((start + slot.delay + delay + late, self.frames_planned), frame);
                }
            }
        }
    }

    /// The bytes that have arrived by now, and when to call again.
    fn advance(&mut self, now: Instant) -> (Vec<u8>, Option<Instant>) {
        let mut ticks = Vec::new();
        self.ask_devices(now, |device, out| ticks.extend(device.tick(now, out)));
        while let Some(entry) = self.planned.first_entry().filter(|entry| entry.key().0 <= now) {
            let ((at, _), frame) = entry.remove_entry();
            self.record(at, Direction::Received, &frame);
            for (pause, piece) in self.faults.damage(frame, &mut self.random) {
                self.transmit(at, pause, piece);
            }
        }
        let mut bytes = Vec::new();
        while let Some((at, piece)) = self.arriving.pop_front_if(|(at, _)| *at <= now) {
            self.last_frame_end = self.last_frame_end.max(Some(at));
            bytes.extend(piece);
        }
        ticks.extend(self.planned.keys().next().map(|(at, _)| *at));
        ticks.extend(self.arriving.front().map(|(at, _)| *at));
        (bytes, ticks.into_iter().min())
    }

    /// Puts bytes on the wire from `start`, or once it is free.
    fn transmit(&mut self, start: Instant, pause: Duration, bytes: Vec<u8>) {
        let start = self.arriving.back().map_or(start, |(last, _)| start.max(*last)) + pause;
        self.arriving.push_back((start + self.timing.wire_time(bytes.len()), bytes));
    }

    fn record(&mut self, at: Instant, direction: Direction, bytes: &[u8]) {
        if let Some(transcript) = &mut self.transcript {
            transcript.push(Frame { at, direction, bytes: bytes.to_vec() });
        }
    }
}

impl<D: Device> Attached<D> {
    /// The same device, for code that handles any kind.
    pub fn any(&self) -> Attached<dyn Device> {
        Attached { line: self.line.clone(), slot: self.slot, device: self.device.clone() }
    }
}

impl<D: Device + ?Sized> Attached<D> {
    /// Looks at the device, or changes it.
    pub fn with<T>(&self, act: impl FnOnce(&mut D) -> T) -> T {
        self.line.change(|_| act(&mut self.device.lock()))
    }

    /// What it really holds.
    pub fn facts(&self) -> Vec<Fact> {
        self.device.lock().facts()
    }

    /// Cuts its power, or restores it, whereupon it reboots.
    pub fn set_powered(&self, powered: bool) {
        self.line.change(|state| {
            if !std::mem::replace(&mut state.slots[self.slot].powered, powered) && powered {
                self.device.lock().reboot(Instant::now());
            }
        });
    }

    /// Makes everything that it sends so much later.
    pub fn set_delay(&self, delay: Duration) {
        self.line.change(|state| state.slots[self.slot].delay = delay);
    }
}
