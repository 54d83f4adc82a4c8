//! An embedded MQTT broker, so that the demo and the tests need nothing installed.

use std::net::SocketAddr;

use rmqtt::context::ServerContext;
use rmqtt::net::Builder;
use rmqtt::server::MqttServer;

const LARGEST_PACKET: u32 = 16 * 1024 * 1024;

/// Starts the broker on the current runtime, and returns where it listens.
pub(crate) async fn start(address: SocketAddr) -> anyhow::Result<SocketAddr> {
    let listener = Builder::new()
        .name("demo")
        .laddr(address)
        .reuseaddr(Some(true))
        .nodelay(true)
        .allow_anonymous(true)
        .max_packet_size(LARGEST_PACKET)
        .max_mqueue_len(100_000)
        .bind()?
        .tcp()?;
    let address = listener.local_addr()?;
    // The busy check refuses clients while the machine is under load, as it is after a build.
    let context = ServerContext::new().busy_check_enable(false);
    let context =
        context.plugins_config_map_add("rmqtt-retainer", "storage.type = \"ram\"").build().await;
    rmqtt_retainer::register(&context, true, false).await?;
    MqttServer::new(context).listener(listener).build().start();
    Ok(address)
}
