"""What the demo must look like in Home Assistant. Ids are written without the `demo_` after their domain."""

Traits = tuple[str | None, str | None, str | None]
"""Unit, device class and state class."""

PROTOCOLS = {"bus2mqtt", "modbus", "bhm", "rly8", "rly8-json", "bh4p", "aquarium", "bps", "bps-module", "control"}
"""Those whose entities are listed here. The first is that of the gateway's own device."""

PLAIN: Traits = (None, None, None)
COUNT: Traits = (None, None, "measurement")
CELSIUS: Traits = ("°C", "temperature", "measurement")
CELSIUS_SETTING: Traits = ("°C", "temperature", None)
HUMIDITY: Traits = ("%", "humidity", "measurement")
TIMESTAMP: Traits = (None, "timestamp", None)
TENT_OUTPUTS = ("fan.tent_fan", "light.tent_lights", "switch.tent_pump")


def of_class(name: str) -> Traits:
    return None, name, None


def gateway() -> dict[str, Traits]:
    entities = {"binary_sensor.bridge_interlock_1": of_class("problem")}
    for bus in ("greenhouse", "cellar", "shed", "gas", "tank", "modules", "heater"):
        entities |= {
            f"binary_sensor.bridge_{bus}_port": of_class("connectivity"),
            f"sensor.bridge_{bus}_load": ("%", None, "measurement"),
            f"sensor.bridge_{bus}_timeouts": (None, None, "total_increasing"),
            f"sensor.bridge_{bus}_bad_frames": (None, None, "total_increasing"),
        }
    return entities


def bhm() -> dict[str, Traits]:
    entities = {
        "sensor.air_co2": ("ppm", "carbon_dioxide", "measurement"),
        "light.grow_light_light": PLAIN,
        "switch.bhm_2a0057a7_power": of_class("outlet"),
        "scene.greenhouse_evening": PLAIN,
        "button.greenhouse_evening_off": PLAIN,
        "button.greenhouse_action_roll_call": PLAIN,
    }
    for device in ("air", "bed_1"):
        entities |= {
            f"sensor.{device}_temperature": CELSIUS,
            f"sensor.{device}_humidity": HUMIDITY,
            f"sensor.{device}_light_level": COUNT,
            f"binary_sensor.{device}_daylight": of_class("light"),
        }
    for device in ("air", "bed_1", "grow_light", "bhm_2a0057a7"):
        entities |= {
            f"sensor.{device}_device_name": PLAIN,
            f"button.{device}_identify": of_class("identify"),
        }
    return entities


def rly8() -> dict[str, Traits]:
    boards = ("pumps", "valves")
    relays = [f"switch.{board}_relay_{number}" for board in boards for number in range(1, 9)]
    texts = [f"sensor.{board}_{key}" for board in boards for key in ("board_name", "ip_address")]
    relays.remove("switch.valves_relay_1")
    relays.remove("switch.pumps_relay_8")
    return dict.fromkeys([*relays, *texts, "fan.pumps_relay_8"], PLAIN) | {"valve.valves_relay_1": of_class("water")}


def bh4p() -> dict[str, Traits]:
    entities = {"binary_sensor.gas_alarm": of_class("gas"), "switch.gas_mute": PLAIN}
    for number, unit, gas, alarm in [
        (1, "ppm", "carbon_monoxide", "gas"),
        (2, "ppm", None, "gas"),
        (3, "%LEL", None, "gas"),
        (4, "%VOL", None, "safety"),
    ]:
        entities |= {
            f"sensor.gas_channel_{number}": (unit, gas, "measurement"),
            f"sensor.gas_channel_{number}_status": of_class("enum"),
            f"sensor.gas_channel_{number}_low_limit": (unit, None, None),
            f"sensor.gas_channel_{number}_high_limit": (unit, None, None),
            f"binary_sensor.gas_channel_{number}_alarm": of_class(alarm),
        }
    return entities


def aquarium() -> dict[str, Traits]:
    return {
        "sensor.tank_water_temperature": CELSIUS,
        "climate.tank_thermostat": PLAIN,
        "sensor.tank_ph": (None, "ph", "measurement"),
        "sensor.tank_humidity": HUMIDITY,
        "binary_sensor.tank_heater": of_class("running"),
        "binary_sensor.tank_temperature_alarm": of_class("problem"),
        "number.tank_target_temperature": CELSIUS_SETTING,
        "number.tank_alarm_low": CELSIUS_SETTING,
        "number.tank_alarm_high": CELSIUS_SETTING,
        "number.tank_backlight": PLAIN,
        "number.tank_mode": PLAIN,
        "switch.tank_alarm_enabled": PLAIN,
        "switch.tank_cabinet_light": PLAIN,
        "button.tank_action_refresh": PLAIN,
        **{f"switch.tank_switch_{number}": PLAIN for number in (1, 2, 3, 4)},
        **{f"text.tank_switch_{number}_timer_{timer}": PLAIN for number in (1, 2) for timer in (1, 2)},
    }


def bps() -> dict[str, Traits]:
    return {
        "number.modules_1_heartbeat": ("s", "duration", None),
        "sensor.modules_1_network_state": PLAIN,
        "switch.modules_1_pairing": PLAIN,
        **{f"number.modules_1_signal_000{number}": PLAIN for number in "123456"},
        **{f"text.modules_1_signal_000{number}": PLAIN for number in "79a"},
        "switch.modules_1_signal_0008": PLAIN,
        "sensor.boiler_flow_temperature": CELSIUS,
        "sensor.boiler_burner_starts": COUNT,
        "number.boiler_target_temperature": CELSIUS_SETTING,
        "select.boiler_mode": PLAIN,
        "switch.boiler_hot_water": PLAIN,
        "button.boiler_action_refresh": PLAIN,
    }


def modbus() -> dict[str, Traits]:
    return {
        "sensor.thermostat_temperature": CELSIUS,
        "number.thermostat_setpoint": CELSIUS_SETTING,
        "select.thermostat_mode": PLAIN,
        "switch.thermostat_fan": PLAIN,
        "binary_sensor.thermostat_window": of_class("window"),
    }


def tent() -> dict[str, Traits]:
    """The tent, and the devices of its three `[control]` tables."""
    entities = {"sensor.tent_temperature": CELSIUS, "number.fan_threshold": CELSIUS_SETTING}
    for control, output in zip(("fan", "lights", "watering"), TENT_OUTPUTS, strict=True):
        entities |= {
            output: PLAIN,
            f"switch.{control}_enabled": PLAIN,
            f"sensor.{control}_status": PLAIN,
            f"sensor.{control}_next_change": TIMESTAMP,
        }
    return entities


def last_errors() -> dict[str, Traits]:
    """Every device that has something to set has one."""
    devices = "greenhouse air bed_1 grow_light bhm_2a0057a7 pumps valves gas tank modules_1 boiler thermostat tent"
    return {f"sensor.{device}_last_error": PLAIN for device in [*devices.split(), "fan", "lights", "watering"]}


def full_id(short: str) -> str:
    return short.replace(".", ".demo_")


_ALL = gateway() | bhm() | rly8() | bh4p() | aquarium() | bps() | modbus() | tent() | last_errors()
TRAITS = {full_id(short): traits for short, traits in _ALL.items()}

# These may change at any moment, so a test cannot tell what its own command did.
SWITCHED_AUTOMATICALLY = {full_id(output) for output in TENT_OUTPUTS}

# What the simulated devices hold at their start, and never let drift.
FIRST_STATES = {
    full_id(short): state
    for short, state in {
        "light.grow_light_light": "off",
        "switch.pumps_relay_1": "off",
        "sensor.valves_board_name": "DFRobot",
        "binary_sensor.gas_alarm": "off",
        "sensor.gas_channel_1_status": "normal",
        "sensor.gas_channel_4_low_limit": "19.5",
        "number.tank_target_temperature": "25.5",
        "climate.tank_thermostat": "heat",
        "switch.tank_switch_1": "on",
        "text.tank_switch_1_timer_1": "off",
        "number.modules_1_heartbeat": "60",
        "text.modules_1_signal_0007": "unknown",
        "select.boiler_mode": "eco",
        "number.thermostat_setpoint": "21",
    }.items()
}

# Text that these take; any other takes a timer's window.
TEXTS = {
    full_id("text.modules_1_signal_0007"): "Grüße",
    full_id("text.modules_1_signal_0009"): "12:34:56",
    full_id("text.modules_1_signal_000a"): "2026-03-01",
}
