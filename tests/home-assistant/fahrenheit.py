"""A Home Assistant that shows °F, and devices that take °C in steps. The gateway has a base topic."""

from pathlib import Path

from controls import results_of
from hass import HomeAssistant
from odd import config
from thresholds import a_threshold_is_set_in_fahrenheit

from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.mqtt import Client

TEMPERATURE = 'unit = "°C", class = "temperature", writable = true'
HEATER = f"""
    [mqtt]
    base_topic = "farm/shed"
    [device.heater]
    bus = "line"
    address = 1
    [device.heater.register]
    tenths = {{ address = 0, scale = 0.1, min = 5, max = 30, {TEMPERATURE} }}
    halves = {{ address = 1, scale = 0.5, min = 5, max = 29.5, {TEMPERATURE} }}
    signed = {{ address = 2, type = "i16", scale = 0.1, {TEMPERATURE} }}
    whole = {{ address = 3, {TEMPERATURE} }}
"""
# The entity, its register, what is set in °F, and what the register must hold then.
CASES = [
    ("tenths", 0, 70, 211),
    ("tenths", 0, 71, 217),
    ("tenths", 0, 41, 50),
    ("tenths", 0, 86, 300),
    ("halves", 1, 70, 42),
    ("halves", 1, 85.1, 59),
    ("signed", 2, 0, 0x10000 - 178),
    ("signed", 2, 31.99, 0),
    ("whole", 3, 71, 22),
]


def a_set_point_in_fahrenheit_is_rounded_to_its_step(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        Client(broker.port, "farm/#") as client,
        Slave() as slave,
        HomeAssistant(folder, broker.port, units="us_customary") as hass,
    ):
        slave.registers.update({0: 200, 1: 40, 2: 200, 3: 20})
        with Gateway.run(folder, broker.url, config(slave, HEATER, "us")):
            wait_for("68 °F", lambda: [state[:2] for state in hass.states("us_heater_").values()].count("68") == 4)
            for key, register, fahrenheit, expected in CASES:
                results = results_of(client, lambda: hass.call(f"number.us_heater_{key}", "set_value", value=fahrenheit))
                holds = '"ok":true' in results[0] and slave.registers[register] == expected
                checks.that(f"{key}: {fahrenheit} °F is written as {expected}", holds, (results, slave.writes))
        a_threshold_is_set_in_fahrenheit(checks, hass, folder, broker.url)
    checks.equal("Home Assistant logs no warning", hass.complaints(), [])
