//! `run`: the gateway as a process, which handles signals and notifies systemd.

mod systemd;

use std::path::Path;

use anyhow::bail;
use bus2mqtt_gateway::config::{Source, Variables};
use bus2mqtt_gateway::{Config, Gateway, Host, Interruption, listen};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;

use self::systemd::{Systemd, Watchdog};

pub(crate) async fn run(path: &Path) -> anyhow::Result<()> {
    let signals = Signals::catch()?;
    let config = Config::for_start(Source::of_file(path, Variables::of_process())?).await?;
    let mut host = Host::of_machine(&config).await?;
    host.listener = Some(listen(config.http_address()).await?);
    let gateway = Gateway::start(config, host).await?;
    serve(gateway, signals, path, &Variables::of_process()).await
}

/// The signals that reload and stop a gateway. Catch them before it starts: a signal that is not
/// caught yet kills the process.
pub(crate) struct Signals {
    reload: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub(crate) fn catch() -> anyhow::Result<Self> {
        Ok(Self {
            reload: signal(SignalKind::hangup())?,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }
}

/// Runs a gateway until a signal stops it or one of its tasks ends. A reload reads `path` again.
pub(crate) async fn serve(
    mut gateway: Gateway,
    mut signals: Signals,
    path: &Path,
    variables: &Variables,
) -> anyhow::Result<()> {
    let systemd = Systemd::from_environment()?;
    let mut watchdog = Watchdog::from_environment();
    // A reload reads the file on another thread, so that a hanging disk cannot prevent a stop.
    let mut config_reader = JoinSet::new();
    systemd.ready();
    let failure = loop {
        tokio::select! {
            _ = signals.terminate.recv() => break None,
            _ = signals.interrupt.recv() => break None,
            _ = signals.reload.recv(), if config_reader.is_empty() => {
                systemd.reloading();
                let path = path.to_owned();
                let variables = variables.clone();
                config_reader.spawn_blocking(move || Source::of_file(&path, variables));
            }
            Some(source) = config_reader.join_next() => {
                gateway.request_reload(source?.map_err(Into::into));
            }
            interruption = gateway.next_interruption() => match interruption {
                Interruption::LateState => gateway.load_late_state().await,
                Interruption::Reload(reload) => {
                    let was_requested = reload.was_requested();
                    gateway.apply_reload(reload).await;
                    if was_requested {
                        systemd.ready();
                    }
                }
                Interruption::Ended(cause) => break Some(cause),
            },
            () = watchdog.tick() => {
                if gateway.is_responsive().await {
                    systemd.feed_watchdog();
                } else {
                    tracing::error!("a bus is stuck; if it stays so, systemd restarts the gateway");
                }
            }
        }
    };
    systemd.stopping();
    gateway.stop().await;
    match failure {
        Some(cause) => bail!("{cause}, so the gateway ends too; please report this"),
        None => Ok(()),
    }
}
