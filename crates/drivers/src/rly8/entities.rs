//! A board's entities and actions.

use std::sync::{Arc, LazyLock};

use bus2mqtt_codec_rly8::{BAUD_RATES, MAX_NAME_LEN, Relay};
use bus2mqtt_model::{Action, ArgumentKind, Category, Description, Entity};

pub(super) const BOARD_NAME: &str = "board_name";
pub(super) const FIRMWARE: &str = "firmware";
pub(super) const IP_ADDRESS: &str = "ip_address";
const RELAY_KEYS: [&str; 8] =
    ["relay_1", "relay_2", "relay_3", "relay_4", "relay_5", "relay_6", "relay_7", "relay_8"];

/// Built once, so that many boards share their keys and actions.
static DESCRIPTION: LazyLock<Description> =
    LazyLock::new(|| Description::new(entities(), actions()).product("DFRobot", "RLY-8"));

pub(super) fn description() -> Description {
    DESCRIPTION.clone()
}

/// The key of a relay's entity, and of its argument of `set_relays`.
pub(super) fn relay_key(relay: Relay) -> &'static str {
    RELAY_KEYS[usize::from(relay.number() - 1)]
}

fn entities() -> Vec<Entity> {
    let mut firmware = Entity::text(FIRMWARE).category(Category::Diagnostic);
    // Home Assistant shows the version on the device's page already.
    firmware.enabled = false;
    let mut entities = Vec::from(RELAY_KEYS.map(Entity::switch));
    entities.extend([
        Entity::text(BOARD_NAME).name("Board name").category(Category::Diagnostic),
        firmware,
        Entity::text(IP_ADDRESS).name("IP address").category(Category::Diagnostic),
    ]);
    entities
}

fn actions() -> Arc<[Action]> {
    let mut set_relays =
        Action::new("set_relays", "Switches several relays; those left out stay as they are.");
    for key in RELAY_KEYS {
        set_relays = set_relays.optional(key, ArgumentKind::Bool, "whether it is to be on");
    }
    let name = ArgumentKind::Text { max_len: MAX_NAME_LEN };
    let baud = ArgumentKind::Choice(BAUD_RATES.map(|baud| baud.to_string()).into());
    let address = ArgumentKind::Integer(0..=255);
    Arc::from([
        set_relays,
        Action::new("get_settings", "Reads every setting of the board."),
        Action::new("set_name", "Changes the name that the board stores.")
            .required("name", name, "1 to 31 printable ASCII characters")
            .maintenance(),
        Action::new("set_network", "Changes the board's network settings.")
            .required("ip_address", ArgumentKind::Ipv4, "the board's own address")
            .required("gateway", ArgumentKind::Ipv4, "its router, or 0.0.0.0 for none")
            .required("netmask", ArgumentKind::Ipv4, "such as 255.255.255.0")
            .required("port", ArgumentKind::Integer(1..=65535), "the TCP port, such as 2000")
            .maintenance(),
        Action::new("set_dhcp", "Switches the board's DHCP client on or off.")
            .required("enabled", ArgumentKind::Bool, "whether the board asks for its IP address")
            .maintenance(),
        Action::new("set_baud", "Changes the baud rate of the board's serial ports.")
            .required("baud", baud, "the new baud rate")
            .maintenance(),
        Action::new("set_address", "Changes the board's RS-485 address.")
            .required("address", address, "the new address, any but 171 (0xAB)")
            .maintenance(),
        Action::new("reboot", "Restarts the board, which may switch its relays off.").maintenance(),
    ])
}
