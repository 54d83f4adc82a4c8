//! The HTTP API, metrics and dashboard of bus2mqtt.
//!
//! It reads the [`Hub`] and submits commands to it, and knows nothing of buses or protocols.

// A request passes through `server` (connections), `access` (token and origin) and `routes`, to a
// handler in `commands`, `dashboard`, `devices`, `events`, `health`, `metrics`, `openapi` or
// `registers`.

mod access;
mod backend;
mod body;
mod commands;
mod dashboard;
mod devices;
mod error;
mod events;
mod health;
mod metrics;
mod openapi;
mod registers;
mod routes;
mod scan;
#[doc(hidden)]
pub mod scanner;
mod schemas;
mod server;
mod settings;
mod setup;
mod state;
mod view;

use std::io;

use bus2mqtt_model::Hub;
use tokio::net::TcpListener;
use tokio::sync::watch;

#[doc(hidden)]
pub use crate::backend::{Backend, Notices};
use crate::server::StopSignal;
#[doc(hidden)]
pub use crate::settings::Ingress;
pub use crate::settings::Settings;
#[doc(hidden)]
pub use crate::setup::types as editing;
use crate::state::Api;

/// Answers requests until `stop`, then ends the event streams and returns within a second.
///
/// Fails at once if `listener` can be reached from the network and there is no token.
pub async fn serve(
    listener: TcpListener,
    hub: Hub,
    settings: Settings,
    stop: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    serve_with(listener, hub, settings, None, stop).await
}

/// Like [`serve`]. With a `backend`, the set-up routes are on.
#[doc(hidden)]
pub async fn serve_with(
    listener: TcpListener,
    hub: Hub,
    settings: Settings,
    backend: Option<Backend>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    let address = listener.local_addr()?;
    let is_guarded = settings.token.is_some() || settings.ingress.is_some();
    if !is_guarded && !address.ip().to_canonical().is_loopback() {
        let message = format!("{address} is not a loopback address, so the API needs a token");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
    }
    let (stop_sender, stop_receiver) = watch::channel(false);
    let stop_signal = StopSignal(stop_receiver);
    let router = routes::router(Api::new(hub, settings, backend, stop_signal.clone()));
    let forward_stop = async {
        stop.await;
        stop_sender.send_replace(true);
    };
    tokio::join!(forward_stop, server::run(listener, router, stop_signal));
    Ok(())
}
