//! A server on a thread of its own, a fake device behind it, and an HTTP client.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bus2mqtt_http::{Settings, serve};
use bus2mqtt_model::{
    Action, ArgumentKind, Arguments, BrokerStatus, BusMonitor, Description, DeviceHandle, Entity,
    ErrorCode, Failure, Handler, Hub, Job, Json, Kind, Secret, Value,
};
use serde_json::json;
use tokio::sync::{Semaphore, oneshot};

const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Rig {
    pub(crate) hub: Hub,
    pub(crate) bus: BusMonitor,
    pub(crate) pumps: Arc<Pumps>,
    pub(crate) address: SocketAddr,
    server: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// The fake driver of the device `pumps`.
pub(crate) struct Pumps {
    pub(crate) device: DeviceHandle,
    /// What reached the driver.
    pub(crate) log: Mutex<Vec<String>>,
    pub(crate) fail_with: Mutex<Option<ErrorCode>>,
    /// An upgrade ends when it gets a permit.
    pub(crate) upgrades: Semaphore,
}

impl Handler for Pumps {
    async fn set(&self, entity: &str, value: &Value, _: &Job) -> Result<(), Failure> {
        if let Some(code) = *self.fail_with.lock().unwrap() {
            return Err(Failure::new(code, "no"));
        }
        self.log.lock().unwrap().push(format!("{entity}={value}"));
        self.device.set(entity, value.clone());
        Ok(())
    }

    async fn call(&self, action: &str, arguments: &Arguments, job: &Job) -> Result<Json, Failure> {
        self.log.lock().unwrap().push(action.to_owned());
        if action != "firmware" {
            return Ok(json!({"key": "hunter2", "slot": arguments.get::<Option<u8>>("slot")?}));
        }
        job.progress("write", 1, 2);
        self.upgrades.acquire().await.unwrap().forget();
        let sum: u64 = arguments.image().iter().map(|byte| u64::from(*byte)).sum();
        let address = arguments.get::<Option<u32>>("address")?;
        Ok(json!({"bytes": arguments.image().len(), "sum": sum, "address": address}))
    }
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with_token(None)
    }

    pub(crate) fn with_token(token: Option<&str>) -> Self {
        let mut settings = Settings::new("test");
        settings.token = token.map(Secret::new);
        Self::with_settings(settings)
    }

    pub(crate) fn with_settings(settings: Settings) -> Self {
        let hub = Hub::default();
        hub.set_broker(BrokerStatus::new("mqtt://localhost:1883".into(), Ok(())));
        let bus = hub.add_bus("shed".into(), "/dev/ttyUSB0".into(), "rly8".into());
        bus.update(|status| status.open = true);
        let pumps = add_pumps(&hub);
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let (stop, stopped) = oneshot::channel();
        let served = hub.clone();
        let thread = std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async {
                let listener = tokio::net::TcpListener::from_std(listener).unwrap();
                let server = serve(listener, served, settings, async { drop(stopped.await) });
                tokio::spawn(server).await.unwrap().unwrap();
            });
        });
        Self { hub, bus, pumps, address, server: Some((stop, thread)) }
    }

    pub(crate) fn stop(&mut self) {
        let (stop, thread) = self.server.take().unwrap();
        drop(stop);
        eventually(|| thread.is_finished());
        thread.join().unwrap();
    }

    pub(crate) fn log(&self) -> Vec<String> {
        self.pumps.log.lock().unwrap().clone()
    }

    pub(crate) fn get(&self, path: &str) -> Response {
        self.request("GET", path, &[], "")
    }

    pub(crate) fn request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: impl AsRef<[u8]>,
    ) -> Response {
        let (head, mut body) = self.send(method, path, headers, body.as_ref()).into_parts();
        let text = body.with_config().limit(u64::MAX).read_to_string().unwrap();
        Response { status: head.status.as_u16(), headers: head.headers, text }
    }

    pub(crate) fn events(&self, query: &str) -> Events {
        let response = self.send("GET", &format!("/api/events{query}"), &[], b"");
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Events(BufReader::new(response.into_body().into_reader()))
    }

    fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> ureq::http::Response<ureq::Body> {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.timeout_global(Some(TIMEOUT)).build().new_agent();
        let url = format!("http://{}{path}", self.address);
        let mut request = ureq::http::Request::builder().method(method).uri(url);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        match method {
            "PUT" | "POST" => agent.run(request.body(body).unwrap()).unwrap(),
            _ => agent.run(request.body(()).unwrap()).unwrap(),
        }
    }

    /// A connection on which `text` was sent, for what no well-behaved client would do.
    pub(crate) fn raw(&self, text: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    }
}

fn add_pumps(hub: &Hub) -> Arc<Pumps> {
    let device = hub.add_device("pumps".into(), Some("shed".into()), "rly8", Arc::default());
    let device = device.unwrap();
    let entities = vec![
        Entity::switch("relay_1"),
        Entity::sensor("water").unit("°C").class("temperature").precision(1),
        Entity::number("target", 5.0, 30.0, 0.5),
        Entity::new("identify", Kind::Button),
    ];
    let actions = [
        Action::new("get_key", "Reads a key.").optional(
            "slot",
            ArgumentKind::Integer(0..=3),
            "Which.",
        ),
        Action::new("reboot", "Restarts it.").maintenance(),
        Action::new("firmware", "Upgrades it.").takes_image().optional(
            "address",
            ArgumentKind::Integer(0..=0xFFFF),
            "Where.",
        ),
    ];
    device.describe(Description::new(entities, actions).product("Acme", "RLY-8"));
    device.set("relay_1", false);
    device.set("water", 23.5);
    device.set_online();
    let pumps = Arc::new(Pumps {
        device,
        log: Mutex::default(),
        fail_with: Mutex::default(),
        upgrades: Semaphore::new(0),
    });
    pumps.device.serve(pumps.clone());
    pumps
}

pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) headers: ureq::http::HeaderMap,
    pub(crate) text: String,
}

impl Response {
    pub(crate) fn json(&self) -> Json {
        assert_eq!(self.headers["content-type"], "application/json");
        serde_json::from_str(&self.text).unwrap()
    }

    /// Checks the status and the error code, and that there is a message.
    #[track_caller]
    pub(crate) fn assert_refused(&self, status: u16, error: &str) {
        let body = self.json();
        assert_eq!((self.status, &body["error"]), (status, &json!(error)), "{body}");
        assert_eq!(body["ok"], false);
        assert!(!body["message"].as_str().unwrap().is_empty());
    }
}

pub(crate) struct Events(BufReader<ureq::BodyReader<'static>>);

impl Events {
    /// The name and data of the next event; `None` at the stream's end.
    pub(crate) fn next(&mut self) -> Option<(String, Json)> {
        let mut lines = self.0.by_ref().lines().map(Result::unwrap);
        let name = lines.find_map(|line| line.strip_prefix("event: ").map(str::to_owned))?;
        let data = serde_json::from_str(lines.next()?.strip_prefix("data: ").unwrap()).unwrap();
        Some((name, data))
    }

    /// The data of the next event of this name, without its `age_seconds`.
    pub(crate) fn find(&mut self, wanted: &str) -> Json {
        let found = std::iter::from_fn(|| self.next()).find(|(name, _)| name == wanted);
        let mut data = found.unwrap().1;
        data.as_object_mut().unwrap().shift_remove("age_seconds");
        data
    }
}

pub(crate) fn status_line(stream: &TcpStream) -> String {
    BufReader::new(stream).lines().next().unwrap().unwrap()
}

#[track_caller]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < TIMEOUT, "timed out waiting for a condition");
        std::thread::sleep(Duration::from_millis(10));
    }
}
