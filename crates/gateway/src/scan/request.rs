//! Checks the options of a request for a scan.

use bus2mqtt_drivers::Protocol;
use bus2mqtt_drivers::scan::{Scope, options};
use bus2mqtt_http::scanner::{ScanRefusal, ScanRequest};
use serde_json::Value;

pub(super) fn scope_of(request: &ScanRequest) -> Result<Scope, ScanRefusal> {
    let mut scope = Scope::default();
    for text in items(&request.protocol) {
        scope.protocols.push(Protocol::find(&text).map_err(in_key("protocol"))?);
    }
    for text in items(&request.baud) {
        scope.bauds.push(options::baud_rate(&text).map_err(in_key("baud"))?);
    }
    for text in items(&request.parity) {
        scope.parities.push(options::parity(&text).map_err(in_key("parity"))?);
    }
    for text in items(&request.address) {
        scope.addresses.extend(options::addresses(&text).map_err(in_key("address"))?);
    }
    // Ranges may overlap, and every step of a scan goes through this list.
    scope.addresses.sort_unstable();
    scope.addresses.dedup();
    scope.all = request.all;
    scope.time = match &request.time {
        Some(text) => Some(options::time(text).map_err(in_key("time"))?),
        None if request.all => None,
        None => Some(Scope::DEFAULT_TIME),
    };
    Ok(scope)
}

/// One value, a list, or text with commas. An empty field of a form counts as none.
fn items(value: &Value) -> Vec<String> {
    match value {
        Value::Null => Vec::new(),
        Value::Array(values) => values.iter().flat_map(items).collect(),
        Value::String(text) => {
            text.split(',').filter(|item| !item.trim().is_empty()).map(str::to_owned).collect()
        }
        other => vec![other.to_string()],
    }
}

fn in_key(key: &'static str) -> impl Fn(String) -> ScanRefusal {
    move |cause| ScanRefusal::BadKey(key, cause)
}
