//! Asks Home Assistant's Supervisor for the broker.
//!
//! No message here quotes the Supervisor's answer, since that holds a password.

use std::io;
use std::time::Duration;

use bus2mqtt_model::{Json, Secret};
use bus2mqtt_mqtt::{BrokerLogin, Connector, NetworkConnector, Settings, Stream};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use ureq::Agent;
use ureq::http::{StatusCode, Uri};

/// For a whole request.
const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: u64 = 64 * 1024;

/// Why the Supervisor has named no broker.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Failure {
    NoBroker,
    Denied,
    NoAnswer,
    BadAnswer,
}

impl Failure {
    fn message(self) -> &'static str {
        match self {
            Self::NoBroker => {
                "Home Assistant has no broker yet; install and start the Mosquitto broker add-on, \
                 or set `url` under [mqtt] in this add-on's config.toml"
            }
            Self::Denied => {
                "Home Assistant's Supervisor refuses to name the broker; restart this add-on"
            }
            Self::NoAnswer => {
                "Home Assistant's Supervisor, which names the broker, does not answer; if this \
                 lasts, see the Supervisor's log"
            }
            Self::BadAnswer => {
                "Home Assistant's Supervisor names the broker in a way that we cannot read; set \
                 `url`, `username` and `password` under [mqtt] in this add-on's config.toml"
            }
        }
    }
}

/// Connects over the network, to the broker that the Supervisor names.
pub(super) struct Supervisor {
    /// With no `/` at the end.
    url: String,
    token: Option<Secret>,
    /// Used while the Supervisor fails. It restarts for each of its updates, and the broker does not.
    last_login: Mutex<Option<BrokerLogin>>,
}

impl Supervisor {
    pub(super) fn new(url: String, token: Option<Secret>) -> Self {
        Self { url, token, last_login: Mutex::default() }
    }

    async fn ask(&self) -> Result<BrokerLogin, Failure> {
        let url = format!("{}/services/mqtt", self.url);
        let token = self.token.clone().ok_or(Failure::Denied)?;
        let request = tokio::task::spawn_blocking(move || fetch_login(&url, &token));
        request.await.unwrap_or(Err(Failure::NoAnswer))
    }
}

impl Connector for Supervisor {
    fn connect<'a>(&'a self, settings: &'a Settings) -> BoxFuture<'a, io::Result<Box<dyn Stream>>> {
        NetworkConnector.connect(settings)
    }

    fn ask_supervisor(&self) -> BoxFuture<'_, Result<BrokerLogin, String>> {
        Box::pin(async move {
            let answer = self.ask().await;
            let mut last_login = self.last_login.lock();
            let login = match answer {
                Ok(login) => Ok(login),
                Err(Failure::NoBroker) => Err(Failure::NoBroker),
                Err(failure) => last_login.clone().ok_or(failure),
            };
            *last_login = login.clone().ok();
            login.map_err(|failure| failure.message().to_owned())
        })
    }
}

/// This blocks.
fn fetch_login(url: &str, token: &Secret) -> Result<BrokerLogin, Failure> {
    // With no proxy and no redirect, the token goes nowhere else.
    let config = Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_global(Some(TIMEOUT))
        .build();
    let authorization = format!("Bearer {}", token.expose());
    let request = config.new_agent().get(url).header("Authorization", authorization);
    let mut response = request.call().map_err(|_| Failure::NoAnswer)?;
    let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec();
    read_answer(response.status(), &body.map_err(|_| Failure::NoAnswer)?)
}

fn read_answer(status: StatusCode, body: &[u8]) -> Result<BrokerLogin, Failure> {
    if matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
        return Err(Failure::Denied);
    }
    if status.is_server_error() {
        return Err(Failure::NoAnswer);
    }
    let answer: Json = serde_json::from_slice(body).map_err(|_| Failure::BadAnswer)?;
    if answer["result"] == "error" {
        return Err(Failure::NoBroker);
    }
    read_login(&answer["data"]).ok_or(Failure::BadAnswer)
}

fn read_login(data: &Json) -> Option<BrokerLogin> {
    let scheme = if data["ssl"] == true { "mqtts" } else { "mqtt" };
    let host = data["host"].as_str()?;
    let host = if host.contains(':') { format!("[{host}]") } else { host.to_owned() };
    let port = data["port"].as_u64()?;
    let url = format!("{scheme}://{host}:{port}").parse().ok()?;
    let text = |key: &str| data[key].as_str().filter(|text| !text.is_empty());
    let username = text("username").map(str::to_owned);
    let password = text("password").map(Secret::new);
    Some(BrokerLogin { url, username, password })
}

/// Checks `--supervisor`.
pub(super) fn parse_url(text: &str) -> Result<String, &'static str> {
    let is_http = text.parse::<Uri>().is_ok_and(|uri| uri.scheme_str() == Some("http"));
    if !is_http {
        return Err("write it as http://127.0.0.1:8000");
    }
    Ok(text.trim_end_matches('/').to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url_in(status: u16, body: &str) -> Result<String, Failure> {
        let status = StatusCode::from_u16(status).unwrap();
        read_answer(status, body.as_bytes()).map(|login| login.url.to_string())
    }

    #[test]
    fn the_answer_gives_the_brokers_url() {
        for (data, url) in [
            (r#"{"host":"a-b","port":1883,"ssl":false,"addon":"a_b"}"#, "mqtt://a-b:1883"),
            (r#"{"host":"::1","port":8883,"ssl":true}"#, "mqtts://[::1]:8883"),
        ] {
            let body = format!(r#"{{"result":"ok","data":{data}}}"#);
            assert_eq!(url_in(200, &body).unwrap(), url);
        }
    }

    #[test]
    fn an_answer_without_a_broker_is_told_apart_by_its_cause() {
        for (status, body, failure) in [
            (400, r#"{"result":"error","message":"Service not enabled"}"#, Failure::NoBroker),
            (401, "401: Unauthorized", Failure::Denied),
            (403, r#"{"result":"error"}"#, Failure::Denied),
            (502, "", Failure::NoAnswer),
            (200, "<html>", Failure::BadAnswer),
            (200, "[]", Failure::BadAnswer),
            (200, r#"{"result":"ok","data":{"host":"a/b","port":1883}}"#, Failure::BadAnswer),
            (200, r#"{"result":"ok","data":{"host":"a","port":70000}}"#, Failure::BadAnswer),
        ] {
            assert_eq!(url_in(status, body), Err(failure), "{body}");
        }
    }
}
