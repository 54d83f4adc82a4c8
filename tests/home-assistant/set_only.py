"""Registers that are never read, a button, and units and classes as people type them."""

from pathlib import Path
from typing import Any

from appearance import devices_look_finished
from hass import HomeAssistant
from odd import config

from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto

SET_ONLY = "writable = true, readable = false"
DOSER = f"""
    [device.doser]
    bus = "line"
    address = 1
    [device.doser.register]
    energy = {{ address = 0, type = "uint32", unit = "KWH", class = "Energy", icon = "mdi:flash" }}
    ec = {{ address = 2, unit = "uS/cm", class = "EC" }}
    spare = {{ address = 3, enabled = false }}
    valve = {{ address = 10, on = 256, off = 512, {SET_ONLY} }}
    target = {{ address = 11, scale = 0.1, max = 40, unit = "C", class = "temp", {SET_ONLY} }}
    program = {{ address = 12, options = {{ 1 = "none", 2 = "feed" }}, {SET_ONLY} }}
    label = {{ address = 13, type = "text", length = 1, {SET_ONLY} }}
    reset = {{ address = 14, press = 9, class = "reboot" }}
"""
# The entity, its service with the data, and the register with what is written there.
COMMANDS: list[tuple[str, str, dict[str, Any], tuple[int, int]]] = [
    ("switch.gw_doser_valve", "turn_on", {}, (10, 256)),
    ("switch.gw_doser_valve", "turn_off", {}, (10, 512)),
    ("number.gw_doser_target", "set_value", {"value": 21.5}, (11, 215)),
    ("select.gw_doser_program", "select_option", {"option": "feed"}, (12, 2)),
    ("select.gw_doser_program", "select_option", {"option": "(none)"}, (12, 1)),
    ("text.gw_doser_label", "set_value", {"value": "AB"}, (13, 0x4142)),
    ("button.gw_doser_reset", "press", {}, (14, 9)),
]


def entities_with_no_state_and_mended_units(checks: Checks, folder: Path) -> None:
    with Mosquitto(folder) as broker, Slave() as slave, HomeAssistant(folder, broker.port) as hass:
        with Gateway.run(folder, broker.url, config(slave, DOSER, "gw")):
            wait_for("five entities and the last error with no state", lambda: list(hass.states("gw_doser_").values()).count("unknown") == 6)
            for entity, service, data, write in COMMANDS:
                slave.writes.clear()
                hass.call(entity, service, **data)
                checks.becomes(f"{service} of {entity} reaches the device", lambda: slave.writes, [write])

            energy = hass.entity("sensor.gw_doser_energy")
            checks.equal("KWH is an energy counter", set(energy.traits), {"energy", "kWh", "total_increasing"})
            checks.equal("with its icon", energy.attributes["icon"], "mdi:flash")
            conductivity = set(hass.entity("sensor.gw_doser_ec").traits)
            checks.equal("uS/cm keeps its class", conductivity, {"conductivity", "μS/cm", "measurement"})
            checks.that("a disabled entity is not shown", not any("spare" in name for name in hass.states("gw_doser_")))
        devices_look_finished(checks, hass, folder, broker)
    checks.equal("Home Assistant logs no warning", hass.complaints(), [])
