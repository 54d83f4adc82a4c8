//! A client for the gateway's HTTP API. Each error is one line with the cause and the next step.

use std::fmt::Display;
use std::io::{BufRead, BufReader, ErrorKind, Lines};
use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use bus2mqtt_model::{Json, Name, Secret};
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response, StatusCode, request};
use ureq::{Agent, Body, BodyReader};

use super::responses::{Device, Outcome};
use super::text::printable;

/// For connecting, and for each read of a GET. The gateway answers a GET at once, and writes to an
/// event stream every two seconds.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(super) struct Api {
    agent: Agent,
    /// With no `/` at the end.
    url: String,
    token: Option<Secret>,
}

impl Api {
    pub(super) fn new(url: String, token: Option<Secret>) -> Self {
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_connect(Some(TIMEOUT))
            .build();
        Self { agent: config.new_agent(), url, token }
    }

    /// Fetches the JSON at `path`. An error status is no failure here, unless the gateway rejects
    /// the request itself: `/ready` answers 503 with JSON that we want.
    pub(super) fn get(&self, path: &str) -> Result<Json> {
        let response = self.send_get(path)?;
        self.read_json(response)
    }

    pub(super) fn device(&self, name: &str) -> Result<Device> {
        self.parse(self.device_json(name)?)
    }

    pub(super) fn device_json(&self, name: &str) -> Result<Json> {
        let unknown = || anyhow!("there is no device {name:?}; `bus2mqtt devices` lists them");
        if !Name::is_valid(name) {
            return Err(unknown());
        }
        let device = self.get(&format!("/api/devices/{name}"))?;
        if device["error"] == "unknown" { Err(unknown()) } else { Ok(device) }
    }

    pub(super) fn set_entity(&self, device: &str, entity: &str, body: &Json) -> Result<Outcome> {
        let path = format!("/api/devices/{device}/entities/{entity}");
        self.send_command(Method::PUT, &path, body.to_string().as_bytes())
    }

    /// Calls an action. The command gets `id`, unless the arguments have one already.
    pub(super) fn call_action(
        &self,
        device: &str,
        action: &str,
        mut arguments: Json,
        id: &str,
    ) -> Result<Outcome> {
        if arguments["id"].is_null() {
            arguments["id"] = id.into();
        }
        let path = format!("/api/devices/{device}/actions/{action}");
        self.send_command(Method::POST, &path, arguments.to_string().as_bytes())
    }

    pub(super) fn upload_firmware(
        &self,
        device: &str,
        query: &str,
        image: &[u8],
    ) -> Result<Outcome> {
        self.send_command(Method::PUT, &format!("/api/devices/{device}/firmware?{query}"), image)
    }

    /// Opens a stream of server-sent events.
    pub(super) fn events(&self, query: &str) -> Result<EventStream> {
        let response = self.send_get(&format!("/api/events?{query}"))?;
        if response.status() != StatusCode::OK {
            let rejection = self.read_json(response)?;
            return Err(rejection_error(&rejection));
        }
        let lines = BufReader::new(response.into_body().into_reader()).lines();
        Ok(EventStream { api: self.clone(), lines })
    }

    /// Converts a response to `T`. If it does not fit, the server must be some other program.
    pub(super) fn parse<T: DeserializeOwned>(&self, response: Json) -> Result<T> {
        serde_json::from_value(response).map_err(|_| self.wrong_server_error())
    }

    fn send_get(&self, path: &str) -> Result<Response<Body>> {
        let request = self.request(Method::GET, path).body(())?;
        let request = self.agent.configure_request(request).timeout_per_read(Some(TIMEOUT)).build();
        let response = self.agent.run(request).map_err(|error| self.unreachable_error(&error))?;
        self.check_authorized(&response)?;
        Ok(response)
    }

    fn send_command(&self, method: Method, path: &str, body: &[u8]) -> Result<Outcome> {
        self.parse(self.send(method, path, body)?)
    }

    /// Waits for the answer without a timeout, because an action or a scan can take minutes.
    pub(super) fn send(&self, method: Method, path: &str, body: &[u8]) -> Result<Json> {
        let request = self.request(method, path).body(body)?;
        let response =
            self.agent.run(request).map_err(|error| self.connection_lost_error(error))?;
        self.check_authorized(&response)?;
        self.read_json(response)
    }

    fn request(&self, method: Method, path: &str) -> request::Builder {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.header("Authorization", format!("Bearer {}", token.expose())),
            None => request,
        }
    }

    fn check_authorized(&self, response: &Response<Body>) -> Result<()> {
        if response.status() != StatusCode::UNAUTHORIZED {
            return Ok(());
        }
        let cause = if self.token.is_some() { "refused the token" } else { "needs a token" };
        bail!(
            "the gateway at {} {cause}; pass the token under [http] in its configuration with \
             --token, BUS2MQTT_HTTP_TOKEN or --config",
            self.url
        )
    }

    fn read_json(&self, response: Response<Body>) -> Result<Json> {
        let reader = BufReader::new(response.into_body().into_reader());
        let body: Json = match serde_json::from_reader(reader) {
            Ok(body) => body,
            Err(error) if error.is_io() => return Err(self.connection_lost_error(error)),
            Err(_) => return Err(self.wrong_server_error()),
        };
        // A failed command and an unknown name are left to the caller, which has better advice.
        let is_command_result = body.get("command").is_some();
        let is_rejection = matches!(body["error"].as_str(), Some("forbidden" | "busy" | "invalid"));
        if is_rejection && !is_command_result {
            return Err(rejection_error(&body));
        }
        Ok(body)
    }

    fn unreachable_error(&self, error: &ureq::Error) -> Error {
        let cause = match error {
            ureq::Error::Io(error) if error.kind() == ErrorKind::ConnectionRefused => {
                "connection refused".to_owned()
            }
            ureq::Error::Protocol(_) => return self.wrong_server_error(),
            error => error.to_string(),
        };
        anyhow!(
            "no daemon answers at {} ({cause}); if the gateway is not running, start it with \
             `bus2mqtt run`; if it is, give its address with --url",
            self.url
        )
    }

    fn connection_lost_error(&self, cause: impl Display) -> Error {
        anyhow!(
            "lost the connection to the gateway at {} ({cause}); the command may still have been \
             carried out, so check with `bus2mqtt devices`",
            self.url
        )
    }

    fn wrong_server_error(&self) -> Error {
        anyhow!("the server at {} is not bus2mqtt; check the address in --url", self.url)
    }
}

/// The gateway's own explanation of why it rejected a request.
fn rejection_error(rejection: &Json) -> Error {
    let message = rejection["message"].as_str().unwrap_or("the gateway refused the request");
    Error::msg(printable(message))
}

/// One server-sent event.
pub(super) struct Event {
    pub(super) name: String,
    pub(super) data: Json,
}

/// An open connection to `/api/events`.
pub(super) struct EventStream {
    api: Api,
    lines: Lines<BufReader<BodyReader<'static>>>,
}

impl EventStream {
    /// Waits for the next event. The end of the stream is an error.
    pub(super) fn next_event(&mut self) -> Result<Event> {
        let mut name = String::new();
        for line in self.lines.by_ref().map_while(Result::ok) {
            if let Some(event_name) = line.strip_prefix("event: ") {
                name = event_name.to_owned();
            } else if let Some(data) = line.strip_prefix("data: ") {
                let data = serde_json::from_str(data).map_err(|_| self.api.wrong_server_error())?;
                return Ok(Event { name, data });
            }
        }
        bail!("the gateway at {} has stopped answering; try again once it runs", self.api.url)
    }
}
