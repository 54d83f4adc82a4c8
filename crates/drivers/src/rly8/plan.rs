//! The boards of one bus, as configured.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_codec_rly8::json;
use bus2mqtt_model::{Description, Entity};
use bus2mqtt_settings::ConfigError;
use parking_lot::Mutex;

use super::device::{Board, SharedLine};
use super::entities;
use super::poll::RelayPoller;
use super::settings::{self, Form, Polarity};
use crate::context::Context;
use crate::freshness::NO_EXPIRY;
use crate::polled::{DeviceKind, PolledDevice, PolledPlan};
use crate::protocol::{Plan, Setup, line_share};

const STATUS_REQUEST_LEN: usize = 6;
const STATUS_REPLY_LEN: usize = 7;

struct BoardKind {
    line: Arc<SharedLine>,
    polarity: Polarity,
}

pub(super) fn plan(form: Form, setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let line = Arc::new(SharedLine {
        form,
        is_tcp: !matches!(setup.port, Port::Serial(_)),
        bus: setup.bus.clone(),
        addresses: Mutex::default(),
    });
    let plan = PolledPlan::new(setup, |device, bus| {
        let polarity = settings::take(form, device, bus)?;
        line.addresses.lock().insert(device.address.unwrap_or_default(), device.name.clone());
        Ok(BoardKind { line: line.clone(), polarity })
    })?;
    Ok(Box::new(plan))
}

impl DeviceKind for BoardKind {
    fn describe(&self) -> Description {
        entities::description()
    }

    fn start(&self, device: PolledDevice, context: &Context) {
        if self.line.form == Form::Json {
            ignore_padding(context);
        }
        let board = Arc::new(Board::new(&device, self.polarity, self.line.clone()));
        device.handle.serve(board.clone());
        device.start_polling(context, RelayPoller(board.clone()));
        context.spawn(board.keep_reading_details());
    }

    fn period_of(&self, entity: &Entity, poll: Duration) -> Option<Duration> {
        let is_relay = entity.writable;
        Some(if is_relay { poll } else { NO_EXPIRY })
    }

    fn line_share(&self, line: &LineSettings, poll: Duration) -> f64 {
        line_share(line, STATUS_REQUEST_LEN, STATUS_REPLY_LEN, poll)
    }
}

/// The NUL that ends a JSON reply may come in a packet of its own. It must not count as noise.
fn ignore_padding(context: &Context) {
    let mut padding = context.bus.listen(json::Padding);
    context.spawn(async move {
        loop {
            padding.next().await;
        }
    });
}
