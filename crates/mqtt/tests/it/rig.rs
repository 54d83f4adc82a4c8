//! A hub, a bridge and a broker.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::{
    Action, Arguments, Description, DeviceHandle, Entity, Failure, Handler, Hub, Job, Json,
    MemoryStorage, Value,
};
use bus2mqtt_mqtt::{Connector, Settings};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tracing::subscriber::DefaultGuard;

use crate::broker::Broker;

pub(crate) const STATUS: &str = "gw/bridge/availability";

pub(crate) struct Rig {
    pub(crate) hub: Hub,
    pub(crate) broker: Broker,
    pub(crate) settings: Settings,
    pub(crate) storage: Arc<MemoryStorage>,
    /// What reached the devices, as `entity value` or `action`.
    pub(crate) wire: Arc<Mutex<Vec<String>>>,
    log: Log,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    _subscriber: DefaultGuard,
}

impl Rig {
    pub(crate) fn new() -> Self {
        let rig = Self::without_broker();
        rig.broker.listen(None);
        rig
    }

    pub(crate) fn without_broker() -> Self {
        let broker = Broker::absent();
        let log = Log::default();
        let url = format!("mqtt://127.0.0.1:{}", broker.port).parse().unwrap();
        let writer = log.clone();
        let subscriber = tracing_subscriber::fmt().with_ansi(false).without_time();
        let subscriber = subscriber.with_writer(move || writer.clone()).finish();
        Self {
            hub: Hub::default(),
            broker,
            settings: Settings::new("gw", url),
            storage: Arc::default(),
            wire: Arc::default(),
            log,
            running: None,
            _subscriber: tracing::subscriber::set_default(subscriber),
        }
    }

    /// A device that is not online yet, and accepts every command.
    pub(crate) fn add(&self, name: &str, description: Description) -> DeviceHandle {
        let device = self.hub.add_device(name.into(), None, "test", Arc::default()).unwrap();
        device.describe(description);
        device
            .serve(Arc::new(RecordingHandler { device: device.clone(), wire: self.wire.clone() }));
        device
    }

    /// An online device with `relay`, which is off, and `level`, which is 1.
    pub(crate) fn add_pump(&self, name: &str) -> DeviceHandle {
        let entities = vec![Entity::switch("relay"), Entity::sensor("level")];
        let actions = [
            Action::new("records", ""),
            Action::new("wait", ""),
            Action::new("reboot", "").maintenance(),
        ];
        let device = self.add(name, Description::new(entities, actions));
        device.set("relay", false);
        device.set("level", 1);
        device.set_online();
        device
    }

    pub(crate) fn launch(&mut self) {
        let (stop, stopped) = oneshot::channel();
        let hub = self.hub.clone();
        let settings = self.settings.clone();
        let stopped = async move { stopped.await.unwrap_or_default() };
        let task = tokio::spawn(bus2mqtt_mqtt::run(hub, settings, self.storage.clone(), stopped));
        self.running = Some((stop, task));
    }

    /// Launches the bridge against a simulated broker, in place of the scripted one.
    pub(crate) fn launch_on(&mut self, broker: &bus2mqtt_sim::Broker) {
        let broker = broker.clone();
        self.launch_with(Arc::new(move || broker.connect()));
    }

    pub(crate) fn launch_with(&mut self, connector: Arc<dyn Connector>) {
        let (stop, stopped) = oneshot::channel();
        let stopped = async move { stopped.await.unwrap_or_default() };
        let hub = self.hub.clone();
        let settings = self.settings.clone();
        let bridge =
            bus2mqtt_mqtt::run_with(connector, hub, settings, self.storage.clone(), stopped);
        self.running = Some((stop, tokio::spawn(bridge)));
    }

    /// Launches the bridge with an empty transcript, and waits until it is online.
    pub(crate) async fn start(&mut self) {
        self.broker.state().received.clear();
        self.launch();
        self.retains(STATUS, "online").await;
    }

    /// Stops the bridge, and leaves an empty hub for the next run.
    pub(crate) async fn stop(&mut self) {
        let (stop, task) = self.running.take().unwrap();
        stop.send(()).unwrap();
        task.await.unwrap();
        self.hub = Hub::default();
    }

    /// Drops the link, and waits until the bridge is online again.
    pub(crate) async fn reconnect(&self) {
        let connects = self.broker.state().connects.len();
        self.broker.state().hangs_up = true;
        until(|| self.broker.state().connects.len() > connects).await;
        self.retains(STATUS, "online").await;
    }

    pub(crate) async fn retains(&self, topic: &str, payload: &str) {
        until(|| self.broker.retained(topic).as_deref() == Some(payload)).await;
    }

    /// Waits until all that the bridge has published so far has arrived. It sends one more command,
    /// and waits for that result.
    pub(crate) async fn settle(&self) {
        let topic = "gw/settle/result";
        self.broker.send("gw/settle/now/set", "");
        until(|| !self.broker.payloads(topic).is_empty()).await;
        let is_mark = |packet: &_| matches!(packet, rumqttc::Packet::Publish(publish) if publish.topic == topic);
        self.broker.state().received.retain(|packet| !is_mark(packet));
    }

    /// Waits for so many JSON messages on a topic.
    pub(crate) async fn json(&self, topic: &str, count: usize) -> Vec<Json> {
        until(|| self.broker.payloads(topic).len() >= count).await;
        self.broker
            .payloads(topic)
            .iter()
            .map(|payload| serde_json::from_str(payload).unwrap())
            .collect()
    }

    pub(crate) fn discovery(&self, device: &str) -> Json {
        serde_json::from_str(&self.broker.retained(&config_topic(device)).unwrap()).unwrap()
    }

    /// Waits until the bridge reports a failure with these words.
    pub(crate) async fn fails_with(&self, words: &str) {
        until(|| self.hub.broker().borrow().error.iter().any(|error| error.contains(words))).await;
    }

    pub(crate) fn log_lines(&self, words: &str) -> Vec<String> {
        self.log.0.lock().lines().filter(|line| line.contains(words)).map(str::to_owned).collect()
    }
}

pub(crate) fn config_topic(device: &str) -> String {
    format!("homeassistant/device/gw_{device}/config")
}

pub(crate) async fn until(mut is_done: impl FnMut() -> bool) {
    let began = std::time::Instant::now();
    while !is_done() {
        assert!(began.elapsed() < Duration::from_secs(60), "it did not happen");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

/// Lets time pass on the paused clock, in steps so small that sockets keep up with timeouts.
pub(crate) async fn skip(seconds: u64) {
    tokio::time::pause();
    for _ in 0..seconds * 10 {
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    tokio::time::resume();
}

/// Carries out every command, and records it in `wire`.
struct RecordingHandler {
    device: DeviceHandle,
    wire: Arc<Mutex<Vec<String>>>,
}

impl Handler for RecordingHandler {
    async fn set(&self, entity: &str, value: &Value, _: &Job) -> Result<(), Failure> {
        self.wire.lock().push(format!("{entity} {value}"));
        self.device.set(entity, value.clone());
        Ok(())
    }

    /// `records` returns 5 MB, and `wait` lasts until the device is offline.
    async fn call(&self, action: &str, _: &Arguments, job: &Job) -> Result<Json, Failure> {
        self.wire.lock().push(action.to_owned());
        match action {
            "records" => Ok("x".repeat(5_000_000).into()),
            "wait" => Err(job.ticket().cancelled().await),
            _ => Ok(Json::Null),
        }
    }
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<String>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(bytes);
        eprint!("{text}");
        self.0.lock().push_str(&text);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
