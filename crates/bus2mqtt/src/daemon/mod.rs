//! The gateway as a process: its signals, and what it tells systemd.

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
    let config = Config::load(path)?;
    let mut host = Host::of_machine(&config).await?;
    host.listener = Some(listen(config.http_address()).await?);
    let gateway = Gateway::start(config, host).await?;
    serve(gateway, signals, path, &Variables::of_process()).await
}

/// Caught from the very start, so that an early one is not fatal.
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

/// Runs a gateway until it is told to stop, or a part of it ends. A reload reads `path` again.
pub(crate) async fn serve(
    mut gateway: Gateway,
    mut signals: Signals,
    path: &Path,
    variables: &Variables,
) -> anyhow::Result<()> {
    let systemd = Systemd::from_environment()?;
    let mut watchdog = Watchdog::from_environment();
    // The file is read beside this loop, so that a disk that hangs cannot prevent a stop.
    let mut reading = JoinSet::new();
    systemd.ready();
    let failure = loop {
        tokio::select! {
            _ = signals.terminate.recv() => break None,
            _ = signals.interrupt.recv() => break None,
            _ = signals.reload.recv(), if reading.is_empty() => {
                systemd.reloading();
                let (path, variables) = (path.to_owned(), variables.clone());
                let read = move || Config::read(Source::of_file(&path, variables)?);
                reading.spawn(Config::read_in_background(read));
            }
            Some(config) = reading.join_next() => {
                gateway.reload(config?).await;
                systemd.ready();
            }
            interruption = gateway.next_interruption() => match interruption {
                Interruption::LateState => gateway.load_late_state().await,
                Interruption::Ended(what) => break Some(what),
            },
            () = watchdog.due() => {
                if gateway.is_responsive().await {
                    systemd.feed_watchdog();
                } else {
                    tracing::error!("a bus is stuck, so the watchdog is not fed");
                }
            }
        }
    };
    systemd.stopping();
    gateway.stop().await;
    match failure {
        Some(what) => bail!("{what}, so the gateway ends too; please report this"),
        None => Ok(()),
    }
}
