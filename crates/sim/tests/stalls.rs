//! The bus on a line that holds bytes and delivers them late.
#![allow(clippy::unwrap_used)]

use std::io;
use std::time::Duration;

use bus2mqtt_bus::{
    Actor, Bus, BusError, Exchange, Lane, LineSettings, RequestOptions, Retry, Stream, Transport,
};
use bus2mqtt_codec::{Fault, Parsed};
use bus2mqtt_codec_modbus::Explainer;
use bus2mqtt_model::{COMMAND_DEADLINE, Hub, Ticket};
use bus2mqtt_sim::{Attached, Device, Fact, Line, Outbox};
use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

const SECOND: Duration = Duration::from_secs(1);

/// Keeps what it hears, and answers each small letter with its capital.
#[derive(Default)]
struct Recorder(Vec<u8>);

impl Device for Recorder {
    fn hear(&mut self, bytes: &[u8], _: Instant, out: &mut Outbox) {
        self.0.extend_from_slice(bytes);
        out.send_bytes(Duration::ZERO, bytes.to_ascii_uppercase());
    }

    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }
}

struct Letter(u8, Retry);

impl Exchange for Letter {
    type Reply = ();

    fn encode(&self, out: &mut BytesMut) -> io::Result<()> {
        out.extend_from_slice(&[self.0]);
        Ok(())
    }

    fn parse_reply(&self, bytes: &[u8]) -> Parsed<()> {
        match bytes.first() {
            None => Parsed::Incomplete,
            Some(byte) if *byte == self.0.to_ascii_uppercase() => {
                Parsed::Frame { len: 1, message: () }
            }
            Some(_) => Parsed::Invalid(Fault::Start),
        }
    }

    fn options(&self) -> RequestOptions {
        RequestOptions::new(self.0.into(), self.1)
    }
}

fn heard(device: &Attached<Recorder>) -> String {
    device.with(|recorder| String::from_utf8(recorder.0.clone()).unwrap())
}

fn serial_and_tcp() -> [Line; 2] {
    [Line::new(Some(9600)), Line::new(None).over_tcp()]
}

async fn start(line: &Line, settings: LineSettings) -> (Bus, JoinHandle<()>) {
    let monitor = Hub::default().add_bus("test".into(), "port".into(), "letters".into());
    let (actor, bus) =
        Actor::new(line.transport(), settings, monitor, Box::new(Explainer::default()));
    let task = tokio::spawn(actor.run());
    sleep(SECOND).await;
    (bus, task)
}

async fn command(bus: &Bus, letter: u8, retry: Retry) -> Result<(), BusError> {
    let ticket = Ticket::new(Some(Instant::now() + COMMAND_DEADLINE));
    bus.link("letters", 1).ask_in(Lane::Command(&ticket), Letter(letter, retry)).await
}

async fn connect(line: &Line) -> Result<Box<dyn Stream>, String> {
    Ok(line.open(&LineSettings::new(None)).await?.stream)
}

#[tokio::test(start_paused = true)]
async fn a_command_that_failed_is_never_delivered_however_soon_the_line_recovers() {
    let paced = Retry::Paced { retries: 3, pause: SECOND };
    let policies = [(Retry::Never, 2), (Retry::Harmless, 0), (Retry::Harmless, 9), (paced, 0)];
    for (retry, retries) in policies {
        for timeout_ms in [20, 500, 4000] {
            for line in serial_and_tcp() {
                let device = line.attach(Recorder::default());
                let mut settings = LineSettings::new(Some(9600));
                settings.retries = retries;
                settings.timeout = Duration::from_millis(timeout_ms);
                let (bus, _task) = start(&line, settings).await;

                line.stall();
                let result = command(&bus, b'a', retry).await;
                assert!(matches!(result, Err(BusError::Timeout(_))), "{result:?}");
                line.restore(Duration::ZERO);
                sleep(SECOND * 30).await;

                assert_eq!(command(&bus, b'b', retry).await, Ok(()));
                assert_eq!(heard(&device), "b", "{retry:?}, {retries}, {timeout_ms} ms");
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_without_a_reply_is_not_delivered_seconds_later() {
    for line in serial_and_tcp() {
        let device = line.attach(Recorder::default());
        let (bus, _task) = start(&line, LineSettings::new(Some(9600))).await;
        line.stall();
        let link = bus.link("letters", 0);
        let encoder = tokio_util::codec::BytesCodec::new();
        link.tell(Lane::Answer, encoder, BytesMut::from("a"), Duration::ZERO).await.unwrap();
        sleep(SECOND).await;
        line.restore(Duration::ZERO);
        sleep(SECOND * 30).await;
        assert_eq!(heard(&device), "");
    }
}

#[tokio::test(start_paused = true)]
async fn a_kill_takes_the_unsent_bytes_along() {
    let line = Line::new(None).over_tcp();
    let device = line.attach(Recorder::default());
    let (bus, task) = start(&line, LineSettings::new(None)).await;
    line.stall();
    assert!(timeout(SECOND / 10, command(&bus, b'a', Retry::Never)).await.is_err());
    task.abort();
    line.restore(SECOND);
    sleep(SECOND * 30).await;
    assert_eq!(heard(&device), "");
}

#[tokio::test(start_paused = true)]
async fn a_stall_shorter_than_the_timeout_costs_nothing() {
    for line in serial_and_tcp() {
        let device = line.attach(Recorder::default());
        let (bus, _task) = start(&line, LineSettings::new(Some(9600))).await;
        line.stall();
        let restore = async {
            sleep(SECOND / 10).await;
            line.restore(SECOND / 5);
        };
        let (result, ()) = tokio::join!(command(&bus, b'a', Retry::Never), restore);
        sleep(SECOND * 5).await;
        assert_eq!(result, Ok(()));
        assert_eq!(heard(&device), "a");
        assert_eq!(bus.times_opened(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_poll_with_a_short_timeout_allows_for_a_delayed_acknowledgement() {
    let line = Line::new(None).over_tcp();
    let mut settings = LineSettings::new(None);
    settings.timeout = Duration::from_millis(50);
    let (bus, _task) = start(&line, settings).await;
    line.stall();
    assert!(bus.link("letters", 1).ask(Letter(b'a', Retry::Never)).await.is_err());
    line.restore(SECOND / 5);
    sleep(SECOND * 5).await;
    assert_eq!(bus.times_opened(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_line_delivers_late_what_a_connection_left_without_aborting() {
    for line in serial_and_tcp() {
        let device = line.attach(Recorder::default());
        let mut stream = connect(&line).await.unwrap();
        line.stall();
        stream.write_all(b"a").await.unwrap();
        assert_eq!(stream.unsent_bytes(), 1);
        drop(stream);
        line.restore(SECOND * 11);
        sleep(SECOND * 10).await;
        assert_eq!(heard(&device), "");
        sleep(SECOND * 2).await;
        assert_eq!(heard(&device), "a");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_network_holds_replies_and_lets_nobody_connect() {
    let line = Line::new(None).over_tcp();
    let mut stream = connect(&line).await.unwrap();
    sleep(SECOND).await;
    line.stall();
    line.inject(b"A");
    let began = Instant::now();
    assert!(connect(&line).await.is_err());
    assert_eq!(began.elapsed(), SECOND * 3);
    line.restore(SECOND * 2);
    assert_eq!(stream.read_u8().await.unwrap(), b'A');
    assert_eq!(began.elapsed(), SECOND * 5);
}
