//! What the Home Assistant add-on decides in place of the configuration file.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use bus2mqtt_http::Ingress;
use bus2mqtt_model::Secret;
use bus2mqtt_settings::ConfigTable;

/// Names the broker in `/health` until the Supervisor has answered. It is never connected to.
pub(super) const USUAL_BROKER: &str = "mqtt://core-mosquitto:1883";

/// The surroundings of the add-on.
#[derive(Clone)]
pub struct AddOn {
    /// The only folder that outlasts the container.
    pub data_dir: PathBuf,
    /// Where Home Assistant's proxy and watchdog expect the HTTP server.
    pub listen: SocketAddr,
    /// The address of that proxy.
    pub ingress_peer: IpAddr,
    /// The token of the client commands in the container.
    pub client_token: Secret,
    /// The link to the add-on's page in Home Assistant, if it is known.
    pub page_url: Option<String>,
}

// A file that was copied from another installation may have these keys. They get a warning, since
// obeying them would lose the state or the dashboard, and refusing them would stop the rules.
impl AddOn {
    pub(super) fn state_dir(&self, root: &ConfigTable) -> PathBuf {
        let reason = format!("the add-on keeps its state in {}", self.data_dir.display());
        warn_if_given(root, "state_dir", &reason);
        self.data_dir.clone()
    }

    pub(super) fn listen(&self, http: &ConfigTable) -> SocketAddr {
        warn_if_given(http, "listen", &format!("the add-on listens on {}", self.listen));
        self.listen
    }

    pub(super) fn ingress(&self) -> Ingress {
        Ingress { peer: self.ingress_peer, client_token: self.client_token.clone() }
    }
}

/// For an `[mqtt]` table with no `url`.
pub(super) fn warn_of_unused_login(mqtt: &ConfigTable) {
    let reason = "without `url`, the add-on uses Home Assistant's broker and login";
    warn_if_given(mqtt, "username", reason);
}

fn warn_if_given(table: &ConfigTable, key: &str, reason: &str) {
    if table.has(key) {
        table.warn(key, format!("it has no effect: {reason}; remove this line"));
    }
}
