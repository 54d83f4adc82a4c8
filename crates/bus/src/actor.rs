//! The task that owns a port: it opens it, moves bytes, and opens it again.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bus2mqtt_codec::Explain;
use bus2mqtt_model::BusMonitor;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::Instant;

use crate::alarm::Alarm;
use crate::handle::{Message, PortFault};
use crate::wire::{Step, Wire};
use crate::{Bus, BusError, Connection, LineSettings, Stream, Transport};

const REOPEN_EVERY: Duration = Duration::from_secs(1);
/// A peer that closes every connection at once must not make us spin.
const RECONNECT_AT_MOST_EVERY: Duration = Duration::from_millis(100);
/// So many connections in a row that end at once with nothing received mean that the peer refuses us.
const REFUSED_AFTER: u32 = 5;
/// A port that takes no bytes for this long is broken.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
/// So is one that takes this long to change its baud rate.
const SET_BAUD_TIMEOUT: Duration = Duration::from_secs(2);
/// A port that keeps failing and recovering is logged this often.
const LOG_AT_MOST_EVERY: Duration = Duration::from_secs(600);

/// The task that owns a port.
pub struct Actor {
    transport: Arc<dyn Transport>,
    wire: Wire,
    messages: mpsc::UnboundedReceiver<Message>,
    fault: watch::Sender<PortFault>,
    fault_changed: Arc<Notify>,
    times_opened: Arc<AtomicU64>,
    new_baud: Option<u32>,
    /// The faults in the log, and since when they are counted.
    logged: (Vec<String>, Instant),
    owes_good_news: bool,
}

/// Every [`Bus`] and [`Link`](crate::Link) is gone.
struct Stopped;

/// The error of a connection that is open but does not send.
fn stalled() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "it has stopped sending")
}

impl Actor {
    /// An actor, which does nothing until it [runs](Actor::run), and the handle to it.
    pub fn new(
        transport: Arc<dyn Transport>,
        line: LineSettings,
        monitor: BusMonitor,
        explainer: Box<dyn Explain>,
    ) -> (Self, Bus) {
        let (sender, messages) = mpsc::unbounded_channel();
        let (fault, fault_receiver) = watch::channel(None);
        let now = Instant::now();
        let actor = Self {
            transport,
            wire: Wire::new(line, monitor, explainer, now),
            messages,
            fault,
            fault_changed: Arc::default(),
            times_opened: Arc::default(),
            new_baud: None,
            logged: (Vec::new(), now),
            owes_good_news: true,
        };
        let fault_changed = actor.fault_changed.clone();
        let times_opened = actor.times_opened.clone();
        (actor, Bus { messages: sender, fault: fault_receiver, fault_changed, times_opened })
    }

    /// Serves the port until every handle is gone.
    pub async fn run(mut self) {
        let Err(Stopped) = self.keep_open().await;
    }

    async fn keep_open(&mut self) -> Result<std::convert::Infallible, Stopped> {
        let mut alarm = Alarm::new(self.transport.is_simulated());
        let mut fruitless = 0;
        loop {
            let began = Instant::now();
            self.wire.line.baud = self.new_baud.take().or(self.wire.line.baud);
            let (transport, line) = (self.transport.clone(), self.wire.line.clone());
            let fault = match self.while_closed(transport.open(&line)).await? {
                Err(fault) => fault,
                Ok(Connection { stream, warnings }) => {
                    let (before, opened) = (self.wire.monitor.status(), Instant::now());
                    let on_trial = fruitless >= REFUSED_AFTER;
                    let error = self.serve(stream, warnings, on_trial, &mut alarm).await?;
                    self.wire.closed(Instant::now());
                    let after = self.wire.monitor.status();
                    let was_idle = after.bytes_sent == before.bytes_sent
                        && opened.elapsed() > RECONNECT_AT_MOST_EVERY;
                    let was_used = after.bytes_received > before.bytes_received
                        || opened.elapsed() > REOPEN_EVERY;
                    let has_stalled = error.kind() == io::ErrorKind::TimedOut;
                    fruitless = if was_idle || was_used || has_stalled { 0 } else { fruitless + 1 };
                    let port = self.wire.monitor.port();
                    if !transport.is_network() && has_stalled {
                        format!(
                            "{port} has stopped sending, so it is closed and opened again; if \
                             this goes on, unplug the adapter and plug it back in"
                        )
                    } else if !transport.is_network() {
                        format!(
                            "{port} was lost ({error}); it is opened again once it is plugged in"
                        )
                    } else if fruitless >= REFUSED_AFTER {
                        format!(
                            "{port} closes each connection at once; is another client connected?"
                        )
                    } else {
                        tracing::debug!("connecting to {port} again: {error}");
                        let pause = tokio::time::sleep_until(began + RECONNECT_AT_MOST_EVERY);
                        self.while_closed(pause).await?;
                        continue;
                    }
                }
            };
            self.report_down(fault);
            self.while_closed(tokio::time::sleep(REOPEN_EVERY)).await?;
        }
    }

    /// Moves bytes until the stream fails. One `on_trial` counts as open only once it has lasted.
    async fn serve(
        &mut self,
        mut stream: Box<dyn Stream>,
        warnings: Vec<String>,
        on_trial: bool,
        alarm: &mut Alarm,
    ) -> Result<io::Error, Stopped> {
        // However this connection ends, what it could not send must not reach a device later.
        if let Err(error) = stream.abort_on_close() {
            return Ok(error);
        }
        let mut chunk = [0; 512];
        if on_trial
            && let Ok(read) = tokio::time::timeout(REOPEN_EVERY / 4, stream.read(&mut chunk)).await
            && !matches!(read, Ok(1..))
        {
            return Ok(io::ErrorKind::ConnectionReset.into());
        }
        self.wire.opened(Instant::now());
        self.times_opened.fetch_add(1, Ordering::Relaxed);
        self.report_up(warnings);
        loop {
            let wake = match self.advance(&mut stream).await {
                Ok(wake) => wake,
                Err(error) => return Ok(error),
            };
            // Bytes go before the timer, so that we neither talk over them nor time out on a reply
            // that is here. Messages go before bytes, which a babbling device never runs out of.
            tokio::select! {
                biased;
                message = self.messages.recv() => self.handle(message.ok_or(Stopped)?),
                read = stream.read(&mut chunk) => match read {
                    Ok(0) => return Ok(io::Error::other("the other end closed it")),
                    Ok(len) => {
                        self.wire.receive(&chunk[..len], Instant::now());
                        tokio::task::coop::consume_budget().await;
                    }
                    Err(error) => return Ok(error),
                },
                () = alarm.wait(wake) => {}
            }
        }
    }

    /// Does what is due, and says when more will be.
    async fn advance(&mut self, stream: &mut Box<dyn Stream>) -> io::Result<Option<Instant>> {
        loop {
            // All of them before choosing, so that a command is not passed over.
            while let Ok(message) = self.messages.try_recv() {
                self.handle(message);
            }
            let now = Instant::now();
            // Before the step, which would report the timeout of a request that may yet be sent.
            self.check_send_queue(stream.as_ref(), now)?;
            if self.new_baud.is_some() && now < self.wire.drained_at() {
                return Ok(Some(self.wire.drained_at()));
            } else if let Some(baud) = self.new_baud.take() {
                self.wire.line.baud = Some(baud);
                let changed = tokio::time::timeout(SET_BAUD_TIMEOUT, stream.change_baud(baud));
                changed.await.map_err(|_| stalled())??;
                // Time has passed, and messages may have come.
                continue;
            }
            match self.wire.step(now) {
                Step::Send(bytes) => tokio::time::timeout(WRITE_TIMEOUT, stream.write_all(&bytes))
                    .await
                    .map_err(|_| stalled())??,
                Step::Wait(wake) => return Ok(wake),
                Step::Mute if self.transport.is_network() => {
                    return Err(io::Error::other("it has gone silent"));
                }
                Step::Mute => {}
            }
        }
    }

    /// Fails if the kernel still holds a frame whose time is up.
    fn check_send_queue(&mut self, stream: &dyn Stream, now: Instant) -> io::Result<()> {
        let queue = &mut self.wire.send_queue;
        if queue.is_empty() {
            return Ok(());
        }
        queue.forget_sent(stream.unsent_bytes());
        match queue.next_deadline() {
            Some(deadline) if deadline <= now => Err(stalled()),
            _ => Ok(()),
        }
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Request(request) => match &*self.fault.borrow() {
                Some(fault) => request.fail(BusError::PortDown(fault.clone())),
                None => self.wire.enqueue(request),
            },
            Message::Subscribe(subscription) => self.wire.subscribe(subscription),
            Message::Revive(peer) => self.wire.revive(peer),
            Message::SetBaud(baud) => self.new_baud = Some(baud),
            Message::Ping(pong) => drop(pong.send(())),
            Message::Review => self.wire.purge(Instant::now()),
        }
    }

    /// Keeps answering drivers until `work` is done.
    async fn while_closed<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Stopped> {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                biased;
                message = self.messages.recv() => self.handle(message.ok_or(Stopped)?),
                done = &mut work => return Ok(done),
            }
        }
    }

    fn report_up(&mut self, warnings: Vec<String>) {
        let monitor = self.wire.monitor.clone();
        if std::mem::take(&mut self.owes_good_news) {
            tracing::info!("bus {}: {} is open", monitor.name(), monitor.port());
            for warning in &warnings {
                tracing::warn!("bus {}: {warning}", monitor.name());
            }
        }
        monitor
            .update(|status| (status.open, status.error, status.warnings) = (true, None, warnings));
        self.fault.send_if_modified(|fault| fault.take().is_some());
        self.fault_changed.notify_waiters();
    }

    fn report_down(&mut self, fault: String) {
        let (logged, since) = &mut self.logged;
        let was_open = self.fault.borrow().is_none();
        if was_open && since.elapsed() > LOG_AT_MOST_EVERY {
            (*logged, *since) = (Vec::new(), Instant::now());
        }
        if !logged.contains(&fault) && logged.len() < 4 {
            tracing::warn!("bus {}: {fault}", self.wire.monitor.name());
            logged.push(fault.clone());
            self.owes_good_news = true;
        }
        let shared: Arc<str> = fault.as_str().into();
        self.wire.monitor.update(|status| (status.open, status.error) = (false, Some(fault)));
        self.wire.fail_all(&BusError::PortDown(shared.clone()), Instant::now());
        self.fault.send_if_modified(|fault| fault.replace(shared).is_none());
        self.fault_changed.notify_waiters();
    }
}
