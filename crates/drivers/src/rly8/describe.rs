//! What a board exposes.

use std::sync::{Arc, LazyLock};

use bus2mqtt_codec_rly8::{BAUD_RATES, MAX_NAME_LEN, Relay};
use bus2mqtt_model::{Action, ArgumentKind, Category, Description, Entity};

const RELAY_KEYS: [&str; 8] =
    ["relay_1", "relay_2", "relay_3", "relay_4", "relay_5", "relay_6", "relay_7", "relay_8"];

/// Built once, so that many boards share their keys.
pub(super) static ENTITIES: LazyLock<Vec<Entity>> = LazyLock::new(|| {
    let details = [
        Entity::text("board_name").name("Board name"),
        Entity::text("firmware").name("Firmware"),
        Entity::text("ip_address").name("IP address"),
    ];
    let details = details.map(|detail| detail.category(Category::Diagnostic));
    RELAY_KEYS.map(Entity::switch).into_iter().chain(details).collect()
});

static ACTIONS: LazyLock<Arc<[Action]>> = LazyLock::new(|| {
    let set_relays = RELAY_KEYS.into_iter().fold(
        Action::new("set_relays", "Switches several relays; those left out stay as they are."),
        |action, key| action.optional(key, ArgumentKind::Bool, "whether it is to be on"),
    );
    let rates = ArgumentKind::Choice(BAUD_RATES.map(|baud| baud.to_string()).into());
    let maintenance = [
        Action::new("set_name", "Changes the name that the board stores.").required(
            "name",
            ArgumentKind::Text { max_len: MAX_NAME_LEN },
            "1 to 31 printable ASCII characters",
        ),
        Action::new("set_network", "Changes the board's network settings.")
            .required("ip_address", ArgumentKind::Ipv4, "the board's own address")
            .required("gateway", ArgumentKind::Ipv4, "its router, or 0.0.0.0 for none")
            .required("netmask", ArgumentKind::Ipv4, "such as 255.255.255.0")
            .required("port", ArgumentKind::Integer(1..=65535), "the TCP port, such as 2000"),
        Action::new("set_dhcp", "Switches the board's DHCP client on or off.").required(
            "enabled",
            ArgumentKind::Bool,
            "whether the board asks for its IP address",
        ),
        Action::new("set_baud", "Changes the baud rate of the board's serial ports.").required(
            "baud",
            rates,
            "the new baud rate",
        ),
        Action::new("set_address", "Changes the board's RS-485 address.").required(
            "address",
            ArgumentKind::Integer(0..=255),
            "the new address, any but 171 (0xAB)",
        ),
        Action::new("reboot", "Restarts the board, which may switch its relays off."),
    ];
    [set_relays, Action::new("get_settings", "Reads every setting of the board.")]
        .into_iter()
        .chain(maintenance.map(Action::maintenance))
        .collect()
});

/// The key of a relay's entity, and of its argument of `set_relays`.
pub(super) fn relay_key(relay: Relay) -> &'static str {
    RELAY_KEYS[usize::from(relay.number() - 1)]
}

pub(super) fn entities() -> Vec<Entity> {
    ENTITIES.clone()
}

pub(super) fn description() -> Description {
    Description::new(entities(), ACTIONS.clone()).product("DFRobot", "RLY-8")
}
