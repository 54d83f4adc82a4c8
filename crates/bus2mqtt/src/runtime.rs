//! Runs the commands that are async.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

/// Runs `work` on one thread, which is all that a gateway needs.
pub(crate) fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // If the kernel closed the ports at exit, it would wait for bytes that a stuck port cannot send.
    runtime.block_on(bus2mqtt_bus::wait_for_ports_to_close());
    // Dropping the runtime would wait for a host name lookup that hangs.
    runtime.shutdown_background();
    result
}

/// Starts to catch SIGTERM and SIGINT, and returns a future that waits for either.
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
