//! The outcome of a scan, as the API gives it.

use bus2mqtt_drivers::Protocol;
use bus2mqtt_http::scanner::{ScanResult, ScannedBus, ScannedDevice};
use bus2mqtt_model::{Hub, Name};
use serde_json::Value;
use toml::de::{DeTable, DeValue};

use super::task::Ending;

/// `running_bus` is the bus that has the port.
pub(super) fn result_of(
    Ending { report, is_cancelled }: Ending,
    port: String,
    running_bus: Option<&Name>,
    hub: &Hub,
) -> ScanResult {
    let existing =
        |name: &Name| ScannedBus { name: name.to_string(), exists: true, table: Value::Null };
    let mut result = ScanResult {
        ok: true,
        port,
        cancelled: is_cancelled,
        bus: running_bus.map(existing),
        ..ScanResult::default()
    };
    let Some(report) = report else {
        result.diagnosis = Some("the scan was stopped before the port had opened".to_owned());
        return result;
    };
    result.warnings = report.warnings();
    let bus_name = running_bus.map(Name::as_str);
    let proposal = match report.proposal(&result.port, bus_name, names_in_use(hub)) {
        Ok(proposal) => proposal,
        Err(diagnosis) => return ScanResult { diagnosis: Some(diagnosis), ..result },
    };

    if let Some(bus) = running_bus {
        result.warnings.extend(implied_device_warning(bus, hub));
    } else {
        let table = table_in(&proposal.bus_table, "bus", &proposal.bus_name);
        result.bus = Some(ScannedBus { name: proposal.bus_name, exists: false, table });
    }
    result.configuration = proposal.bus_table;
    for device in proposal.devices {
        result.configuration += &device.table;
        result.devices.push(ScannedDevice {
            table: table_in(&device.table, "device", &device.name),
            name: device.name,
            description: device.description,
            templates: device.templates.into_iter().map(str::to_owned).collect(),
        });
    }
    result
}

/// A bus may be a device too, so neither may take a name of the other kind.
fn names_in_use(hub: &Hub) -> Vec<String> {
    let devices = hub.devices().into_iter().map(|device| device.name().to_string());
    devices.chain(hub.buses().into_iter().map(|bus| bus.name().to_string())).collect()
}

/// A bus with no `[device]` table may have a device all the same, which goes with the first table.
fn implied_device_warning(bus: &Name, hub: &Hub) -> Option<String> {
    let device = hub.device(bus)?;
    let may_be_implied = Protocol::find(device.protocol()).is_ok_and(Protocol::implies_device);
    may_be_implied.then(|| {
        format!(
            "if the device {bus} has no [device.{bus}] table, write one before you add another \
             device to its bus, or it is removed"
        )
    })
}

/// The table `[kind.name]` of a scan's own text.
fn table_in(text: &str, kind: &str, name: &str) -> Value {
    let Ok(root) = DeTable::parse(text) else { return Value::Null };
    to_json(&DeValue::Table(root.into_inner()))[kind][name].take()
}

/// A scan writes only text, whole numbers and tables.
fn to_json(value: &DeValue<'_>) -> Value {
    match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).ok().into()
        }
        DeValue::Table(table) => table
            .iter()
            .map(|(key, value)| (key.get_ref().as_ref(), to_json(value.get_ref())))
            .collect(),
        _ => Value::Null,
    }
}
