//! Which device to simulate.

use bus2mqtt_drivers::Protocol;
use bus2mqtt_settings::suggest;
use bus2mqtt_sim::{Example, examples_of};

/// One device of the simulated line.
#[derive(Clone, Copy)]
pub(super) struct DeviceChoice {
    pub(super) example: &'static Example,
    /// `None` for its default.
    pub(super) address: Option<u8>,
}

impl DeviceChoice {
    /// Reads `PROTOCOL[:MODEL][@ADDRESS]`.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (kind, address) = match text.split_once('@') {
            Some((kind, address)) => (kind, Some(crate::arguments::address(address)?)),
            None => (text, None),
        };
        let (protocol, model) = match kind.split_once(':') {
            Some((protocol, model)) => (protocol, Some(model)),
            None => (kind, None),
        };
        let example = find_example(Protocol::find(protocol)?, model)?;
        Self::new(example, address)
    }

    /// Refuses an address that the device cannot have.
    pub(super) fn new(example: &'static Example, address: Option<u8>) -> Result<Self, String> {
        let choice = Self { example, address };
        let Some(address) = address else { return Ok(choice) };
        let protocol = example.protocol;
        match &example.addresses {
            Some(range) if range.contains(&address) => Ok(choice),
            Some(range) => Err(format!(
                "this {protocol} device takes an address from {} to {}",
                range.start(),
                range.end()
            )),
            None => Err(format!("{protocol} has none; leave it out")),
        }
    }
}

/// The example of this model, or the protocol's first.
pub(super) fn find_example(
    protocol: &Protocol,
    model: Option<&str>,
) -> Result<&'static Example, String> {
    let protocol = protocol.name();
    let wanted = model.map(str::trim);
    for example in examples_of(protocol) {
        if wanted.is_none_or(|model| is_called(example, model)) {
            return Ok(example);
        }
    }
    let model = wanted.unwrap_or_default();
    let known = suggest(model, examples_of(protocol).map(short_name));
    Err(format!("{protocol} has no model {model:?}; {known}"))
}

fn is_called(example: &Example, model: &str) -> bool {
    example.model.eq_ignore_ascii_case(model) || short_name(example).eq_ignore_ascii_case(model)
}

/// The prefix only keeps a device's name apart from that of the same model on a serial line.
fn short_name(example: &Example) -> &'static str {
    example.model.strip_prefix("lan_").unwrap_or(example.model)
}
