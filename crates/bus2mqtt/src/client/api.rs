//! Finding the daemon and asking it. Whatever goes wrong becomes one line that says what to do.

use std::fmt::Display;
use std::io::{BufRead, BufReader, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use bus2mqtt_model::{Json, Name, Secret};
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response, StatusCode, Uri, request};
use ureq::{Agent, Body};

use super::answers::{Device, Outcome};
use super::text::plain;
use bus2mqtt_gateway::config;

/// The daemon answers a question at once, and keeps an event stream alive every two seconds.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the daemon")]
pub(crate) struct Access {
    /// Its address [default: the one in the configuration, else http://127.0.0.1:8480]
    #[arg(long, value_parser = parse_url)]
    url: Option<String>,
    /// Its token [default: the one in the configuration]
    #[arg(long, env = "BUS2MQTT_HTTP_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Its configuration [default: /etc/bus2mqtt/config.toml, if that can be read]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
}

fn parse_url(text: &str) -> Result<String, &'static str> {
    let url = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    match url.parse::<Uri>() {
        Ok(uri) if uri.scheme_str() == Some("http") && !url.contains(['@', '?', '#']) => {
            Ok(url.trim_end_matches('/').to_owned())
        }
        _ => Err("write it as http://127.0.0.1:8480; the API speaks plain HTTP"),
    }
}

impl Access {
    pub(super) fn api(&self) -> Result<Api> {
        let (url, token) = match (&self.url, &self.config) {
            // The default file's token is for the daemon in that file, not for any address.
            (Some(url), None) => (url.clone(), None),
            (url, config) => {
                let (address, token) = config::api_access(config.as_deref())?;
                (url.clone().unwrap_or_else(|| format!("http://{address}")), token)
            }
        };
        let given = self.token.as_deref().map(str::trim).filter(|token| !token.is_empty());
        if given.is_some_and(|token| token.contains(|c: char| !c.is_ascii() || c.is_control())) {
            bail!("a token is one line of ASCII; give the one under [http] in the configuration");
        }
        let settings = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_connect(Some(PATIENCE));
        Ok(Api {
            agent: settings.build().new_agent(),
            url,
            token: given.map(Secret::new).or(token),
        })
    }
}

#[derive(Clone)]
pub(super) struct Api {
    agent: Agent,
    url: String,
    token: Option<Secret>,
}

impl Api {
    /// The JSON at `path`, whatever the status, unless we are not let in.
    pub(super) fn get(&self, path: &str) -> Result<Json> {
        self.read(self.open(path)?)
    }

    pub(super) fn device(&self, name: &str) -> Result<Device> {
        self.understand(self.device_json(name)?)
    }

    pub(super) fn device_json(&self, name: &str) -> Result<Json> {
        let unknown = || anyhow!("there is no device {name:?}; `bus2mqtt devices` lists them");
        if !Name::is_valid(name) {
            return Err(unknown());
        }
        let device = self.get(&format!("/api/devices/{name}"))?;
        if device["error"] == "unknown" { Err(unknown()) } else { Ok(device) }
    }

    /// Sends a command, and waits for as long as it takes.
    pub(super) fn command(&self, method: Method, path: &str, body: &[u8]) -> Result<Outcome> {
        let request = self.request(method, path).body(body)?;
        let response = self.agent.run(request).map_err(|error| self.lost(error))?;
        self.understand(self.read(self.admitted(response)?)?)
    }

    /// Server-sent events, as name and data. The last item says why there are no more.
    pub(super) fn events(
        &self,
        query: &str,
    ) -> Result<impl Iterator<Item = Result<(String, Json)>> + Send + use<>> {
        let response = self.open(&format!("/api/events?{query}"))?;
        if response.status() != StatusCode::OK {
            bail!("{}", self.message(response)?);
        }
        let mut lines = BufReader::new(response.into_body().into_reader()).lines();
        let (api, mut name) = (self.clone(), String::new());
        Ok(std::iter::from_fn(move || {
            for line in lines.by_ref().map_while(Result::ok) {
                if let Some(given) = line.strip_prefix("event: ") {
                    name = given.to_owned();
                } else if let Some(data) = line.strip_prefix("data: ") {
                    let data = serde_json::from_str(data).map_err(|_| api.stranger());
                    return Some(data.map(|data| (name.clone(), data)));
                }
            }
            Some(Err(anyhow!("the daemon at {} has gone; try again once it runs", api.url)))
        }))
    }

    pub(super) fn understand<T: DeserializeOwned>(&self, answer: Json) -> Result<T> {
        serde_json::from_value(answer).map_err(|_| self.stranger())
    }

    fn open(&self, path: &str) -> Result<Response<Body>> {
        let request = self.agent.configure_request(self.request(Method::GET, path).body(())?);
        let response = self.agent.run(request.timeout_per_read(Some(PATIENCE)).build());
        self.admitted(response.map_err(|error| self.unreachable(&error))?)
    }

    fn request(&self, method: Method, path: &str) -> request::Builder {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.header("Authorization", format!("Bearer {}", token.expose())),
            None => request,
        }
    }

    fn admitted(&self, response: Response<Body>) -> Result<Response<Body>> {
        if response.status() != StatusCode::UNAUTHORIZED {
            return Ok(response);
        }
        let cause = if self.token.is_some() { "refused the token" } else { "needs a token" };
        bail!(
            "the daemon at {} {cause}; give the one under [http] with --token, \
             BUS2MQTT_HTTP_TOKEN or --config",
            self.url
        )
    }

    fn read(&self, response: Response<Body>) -> Result<Json> {
        let reader = BufReader::new(response.into_body().into_reader());
        let answer: Json = serde_json::from_reader(reader)
            .map_err(|error| if error.is_io() { self.lost(error) } else { self.stranger() })?;
        // A refusal at the door, as opposed to a command's result or a thing that is not there.
        match (answer["error"].as_str(), answer.get("command")) {
            (Some("forbidden" | "busy" | "invalid"), None) => bail!("{}", message_of(&answer)),
            _ => Ok(answer),
        }
    }

    fn message(&self, response: Response<Body>) -> Result<String> {
        self.read(response).map(|answer| message_of(&answer))
    }

    fn unreachable(&self, error: &ureq::Error) -> Error {
        let cause = match error {
            ureq::Error::Io(error) if error.kind() == ErrorKind::ConnectionRefused => {
                "connection refused".to_owned()
            }
            ureq::Error::Protocol(_) => return self.stranger(),
            error => error.to_string(),
        };
        anyhow!(
            "no daemon answers at {} ({cause}); if it is not running, start it with \
             `bus2mqtt run`, else name its address with --url",
            self.url
        )
    }

    fn lost(&self, cause: impl Display) -> Error {
        anyhow!(
            "lost the daemon at {} ({cause}); a command may have been carried out all the same, \
             so check with `bus2mqtt devices`",
            self.url
        )
    }

    fn stranger(&self) -> Error {
        anyhow!("what answers at {} is not bus2mqtt; check the address in --url", self.url)
    }
}

fn message_of(refusal: &Json) -> String {
    plain(refusal["message"].as_str().unwrap_or("the daemon refused"))
}
