//! The Modbus devices of one bus, and the task that polls each.

use std::sync::Arc;

use bus2mqtt_bus::{Lane, LineSettings};
use bus2mqtt_codec_modbus::{LAST_UNIT, Table};
use bus2mqtt_model::Name;
use bus2mqtt_settings::ConfigError;
use tokio::time::Instant;

use super::map::READ_OVERHEAD;
use super::{Maps, Poller, RegisterMap, Registers, Slave};
use crate::Outline;
use crate::context::Context;
use crate::pace::Pace;
use crate::place::{Place, at_address};
use crate::protocol::{Plan, Setup, line_share};

struct ModbusPlan {
    devices: Vec<Device>,
    fingerprint: u64,
}

struct Device {
    name: Name,
    address: u8,
    map: Arc<RegisterMap>,
}

pub(super) fn plan(setup: Setup<'_>) -> Result<Box<dyn Plan>, ConfigError> {
    let mut maps = Maps::new(setup.bus_table)?;
    let mut devices = Vec::with_capacity(setup.devices.len());
    for device in setup.devices {
        let map = maps.take(device, &[], &[])?;
        let Some(address @ 1..=LAST_UNIT) = device.address else {
            // An address that is missing may only be misspelt.
            device.table.finish()?;
            let cause =
                device.address.map_or("it is missing".to_owned(), |it| format!("it is {it}"));
            let rule = format!("{cause}, but a Modbus device needs one from 1 to {LAST_UNIT}");
            return Err(device.table.error("address", rule));
        };
        devices.push(Device { name: device.name.clone(), address, map });
    }
    Ok(Box::new(ModbusPlan { devices, fingerprint: maps.fingerprint() }))
}

impl ModbusPlan {
    fn device(&self, name: &str) -> Option<&Device> {
        self.devices.iter().find(|device| device.name == name)
    }
}

impl Plan for ModbusPlan {
    fn outline(&self, device: &str) -> Option<Outline> {
        Some(Outline::closed(self.device(device)?.map.entities()))
    }

    fn device_place(&self, device: &str) -> Option<String> {
        Some(at_address(self.device(device)?.address))
    }

    fn point_of(&self, device: &str, entity: &str) -> Option<String> {
        self.device(device)?.map.point_of(entity)
    }

    fn switch_at(&self, place: &Place) -> Option<(Name, Name)> {
        let address = place.address()?;
        let device = self.devices.iter().find(|device| device.address == address)?;
        let switch = device.map.switch_at(&place.point)?;
        Some((device.name.clone(), switch))
    }

    fn demand(&self, line: &LineSettings) -> f64 {
        let (request, reply) = READ_OVERHEAD;
        let share = |Device { map, .. }: &Device| match map.is_empty() {
            true => line_share(line, request, reply + 2, map.shortest_period()),
            false => map.demand(line),
        };
        self.devices.iter().map(share).sum()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    fn start(self: Arc<Self>, context: &Context) {
        for Device { name, address, map } in &self.devices {
            let (address, map) = (*address, map.clone());
            let Some(device) = context.add_device(name) else { continue };
            let mut description = map.describe();
            description.address = Some(address);
            device.describe(description);
            let slave = Slave::new(&context.bus, address, false);
            let periods = map.clone();
            let freshness =
                context.expiry.watch(&device, move |entity| periods.period_of(&entity.key));
            let registers = Arc::new(Registers::new(map, freshness, slave));
            registers.device.serve(registers.clone());
            if registers.map.is_empty() {
                context.spawn(keep_in_touch(registers));
            } else {
                context.spawn(keep_polling(registers));
            }
        }
    }
}

fn pace(Registers { freshness, slave, map, .. }: &Registers) -> Pace {
    Pace::new(freshness, slave.link().bus(), map.shortest_period())
}

async fn keep_polling(registers: Arc<Registers>) {
    let (mut pace, mut poller) = (pace(&registers), Poller::new(&registers.map));
    loop {
        pace.due().await;
        // Woken early, so the port was lost or is back.
        if poller.next_due().is_some_and(|due| due > Instant::now()) {
            poller.refresh();
        }
        let outcome = poller.poll(&registers).await;
        let next_due = poller.next_due().filter(|_| outcome.is_ok());
        pace.record(outcome);
        if let Some(due) = next_due {
            pace.set_due(due);
        }
    }
}

/// For a device with no registers yet. A refusal shows as well as a value that it is there.
async fn keep_in_touch(registers: Arc<Registers>) {
    let mut pace = pace(&registers);
    loop {
        pace.due().await;
        pace.record(registers.slave.read(Lane::Poll, Table::Holding, 0, 1).await.map(drop));
    }
}
