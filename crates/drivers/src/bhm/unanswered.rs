//! Points out a BHM device that tries to register on a Modbus bus, where nobody answers it.

use std::time::Duration;

use bus2mqtt_bus::Listener;
use bus2mqtt_codec_bhm::{BhmParser, Frame, Identity};
use bus2mqtt_model::BusMonitor;
use tokio::time::{Instant, timeout_at};

use super::settings::name_of;

const PROBLEM_KEY: &str = "bhm registration";
/// A device tries once a minute, and a try may be lost in a collision.
const GONE_AFTER: Duration = Duration::from_secs(200);

/// Keeps a problem of the bus for as long as registrations are heard. It never returns.
pub(crate) async fn report_registrations(
    mut frames: Listener<BhmParser>,
    monitor: BusMonitor,
    is_listen_only: bool,
) {
    loop {
        let mut last_heard = Some(next_registration(&mut frames).await);
        while let Some(device) = last_heard {
            let problem = problem(device, monitor.name().as_str(), is_listen_only);
            monitor.set_problem(PROBLEM_KEY, Some(problem));
            let gone_at = Instant::now() + GONE_AFTER;
            last_heard = timeout_at(gone_at, next_registration(&mut frames)).await.ok();
        }
        monitor.set_problem(PROBLEM_KEY, None);
    }
}

async fn next_registration(frames: &mut Listener<BhmParser>) -> Identity {
    loop {
        if let Frame::Registration { device, .. } = frames.next().await {
            return device;
        }
    }
}

fn problem(
    Identity { address, device_type, id }: Identity,
    bus: &str,
    is_listen_only: bool,
) -> String {
    let product = device_type.product().unwrap_or("of an unknown type");
    let heard = format!(
        "a BHM device ({product}, serial {id}) asks to register, and may spoil the replies of a \
         Modbus device at address {address}"
    );
    if is_listen_only {
        return format!(
            "{heard}; this bus only listens, so if the line's master does not know BHM devices, \
             move it to another line"
        );
    }
    format!(
        "{heard}; scan this bus and add it, or write [device.{}] with bus = \"{bus}\" and \
         protocol = \"bhm\", and it gets an address of its own",
        name_of(id)
    )
}
