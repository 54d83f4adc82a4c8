//! The boards of one bus, as configured.

use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::{LineSettings, Port};
use bus2mqtt_codec_rly8::{AddressKey, Value, json};
use bus2mqtt_model::Name;
use bus2mqtt_settings::{ConfigError, ConfigTable};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;

use super::board::{Board, Site};
use super::describe;
use super::exchange::Form;
use crate::context::Context;
use crate::place::{ONLY_DEVICE, Place, at_address, fixed_point, fixed_switch};
use crate::protocol::{DeviceSetup, Outline, Plan, Setup, line_share};

const STATUS_REQUEST_LEN: usize = 6;
const STATUS_REPLY_LEN: usize = 7;

/// Which value means on. The manuals disagree.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Polarity {
    /// For an RLY-8 whose status has 0 for a relay that is on.
    pub(super) invert_status: bool,
    /// For an RLY-8 that switches a relay on when it is sent 0.
    pub(super) invert_command: bool,
}

pub(super) struct BoardPlan {
    pub(super) name: Name,
    pub(super) address: u8,
    pub(super) polarity: Polarity,
    pub(super) poll: Duration,
}

struct Boards {
    form: Form,
    is_networked: bool,
    boards: Vec<BoardPlan>,
}

pub(super) fn plan(form: Form, setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let boards = setup.devices.iter_mut().map(|device| plan_board(form, device, setup.bus_table));
    let is_networked = !matches!(setup.port, Port::Serial(_));
    Ok(Box::new(Boards { form, is_networked, boards: boards.collect::<Result<_, _>>()? }))
}

fn plan_board(
    form: Form,
    device: &mut DeviceSetup,
    bus: &mut ConfigTable,
) -> Result<BoardPlan, ConfigError> {
    let address = device.address.unwrap_or_default();
    let polarity = match form {
        Form::Binary => device.table.take_inheriting(bus)?,
        Form::Json => {
            for key in ["address", "invert_status", "invert_command"] {
                if let Some(table) = [&device.table, bus].into_iter().find(|it| it.has(key)) {
                    return Err(table.error(key, "it is for rly8, not for rly8-json; remove it"));
                }
            }
            Polarity::default()
        }
    };
    let usable = Value::Address(AddressKey::default(), address).check();
    usable.map_err(|cause| device.table.error("address", cause.to_string()))?;
    Ok(BoardPlan { name: device.name.clone(), address, polarity, poll: device.poll })
}

impl Boards {
    fn place_of(&self, board: &BoardPlan) -> String {
        match self.form {
            Form::Binary => at_address(board.address),
            Form::Json => ONLY_DEVICE.to_owned(),
        }
    }
}

impl Plan for Boards {
    fn outline(&self, device: &str) -> Option<Outline> {
        let is_ours = self.boards.iter().any(|board| board.name == device);
        is_ours.then(|| Outline::closed(describe::entities()))
    }

    fn device_place(&self, device: &str) -> Option<String> {
        let board = self.boards.iter().find(|board| board.name == device)?;
        Some(self.place_of(board))
    }

    fn point_of(&self, _device: &str, entity: &str) -> Option<String> {
        fixed_point(&describe::ENTITIES, entity)
    }

    fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let board = self.boards.iter().find(|board| self.place_of(board) == place.device)?;
        let relay = fixed_switch(&describe::ENTITIES, &place.point)?;
        Some((board.name.clone(), relay))
    }

    fn demand(&self, line: &LineSettings) -> f64 {
        let share =
            |board: &BoardPlan| line_share(line, STATUS_REQUEST_LEN, STATUS_REPLY_LEN, board.poll);
        self.boards.iter().map(share).sum()
    }

    fn start(self: Arc<Self>, context: &Context) {
        let addresses = self.boards.iter().map(|board| (board.address, board.name.clone()));
        let site = Arc::new(Site {
            form: self.form,
            is_networked: self.is_networked,
            bus: context.bus_name.clone(),
            addresses: Mutex::new(addresses.collect()),
        });
        if self.form == Form::Json {
            // A reply's closing NUL may come in a packet of its own, and is no noise.
            let mut padding = context.bus.listen(json::Padding);
            context.spawn(async move {
                loop {
                    padding.next().await;
                }
            });
        }
        for plan in &self.boards {
            let Some(device) = context.add_device(&plan.name) else { continue };
            let board = Arc::new(Board::new(device, &context.bus, plan, site.clone()));
            board.describe(None);
            board.device.serve(board.clone());
            context.spawn(board.clone().poll_relays(plan.poll, context.expiry.clone()));
            context.spawn(board.follow_details());
        }
    }
}
