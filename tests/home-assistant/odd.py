"""Devices that the demo does not have: odd values, every class, and a configuration that changes."""

import json
import signal
import struct
import subprocess
from pathlib import Path

from hass import HERE, PYTHON, HomeAssistant

from support.checks import Checks
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.mqtt import Client, retained

NAME, MODE, STATUS, TARGET, FLOW, SPARE = 0, 10, 11, 12, 14, 20
AWKWARD_OPTION = 'it\'s "{{ 1 }}" \\ ü'

BOILER = f"""
    [device.boiler]
    bus = "line"
    address = 1
    poll = "200ms"
    [device.boiler.register]
    name = {{ address = {NAME}, type = "string", length = 6, writable = true }}
    mode = {{ address = {MODE}, options = {{ 0 = "off", 1 = {json.dumps(AWKWARD_OPTION)} }}, writable = true }}
    status = {{ address = {STATUS}, options = {{ 0 = "idle", 1 = "burning" }} }}
    target = {{ address = {TARGET}, min = 5, max = 30, writable = true }}
    flow = {{ address = {FLOW}, type = "f32", writable = true }}
    so2 = {{ address = 16, unit = "ppm", class = "sulphur_dioxide" }}
"""
SPARES = f"""
    spare = {{ address = {SPARE}, options = {{ 0 = "a", 1 = "b" }} }}
    valve = {{ address = {SPARE + 1}, bit = 0, writable = true }}
    secret = {{ address = {SPARE + 2} }}
    [device.old]
    bus = "line"
    address = 2
    register.level = {{ address = {SPARE} }}
    [device.older]
    bus = "line"
    address = 3
    register.level = {{ address = {SPARE} }}
"""
FEWER_SPARES = f"""
    valve = {{ address = {SPARE + 1}, bit = 0 }}
    secret = {{ address = {SPARE + 2} }}
    [device.boiler.entity.secret]
    hidden = true
    [device.older]
    bus = "line"
    address = 3
    register.level = {{ address = {SPARE} }}
"""


def config(slave: Slave, devices: str, gateway_id: str = "odd-1") -> str:
    line = f'port = "{slave.port_url}"\nprotocol = "modbus"\ntimeout = "2s"\nbaud = 115200'
    return f'id = "{gateway_id}"\n[bus.line]\n{line}\n{devices}'


def odd_values_classes_and_removals(checks: Checks, folder: Path) -> None:
    with Mosquitto(folder) as broker, Slave() as slave, HomeAssistant(folder, broker.port) as hass:
        slave.registers[TARGET] = 20
        with Gateway.run(folder, broker.url, config(slave, BOILER + SPARES)) as gateway:
            odd_values(checks, hass, slave)
            field_fault_23_what_is_removed_disappears(checks, hass, slave, gateway, broker)
        an_option_may_be_called_none(checks, hass, folder, broker)
        field_fault_24_a_class_is_kept_only_with_its_units(checks, hass, slave, folder, broker)
    checks.equal("Home Assistant logs no warning", hass.complaints(), [])


def odd_values(checks: Checks, hass: HomeAssistant, slave: Slave) -> None:
    def shows(claim: str, **expected: str) -> None:
        def found() -> dict[str, str | None]:
            states = {key.split("boiler_")[1]: state for key, state in hass.states("odd_1_boiler_").items()}
            return {key: states.get(key) for key in expected}

        checks.becomes(claim, found, expected)

    shows("empty text is empty", name="", mode="off", target="20", status="idle")
    so2 = hass.entity("sensor.odd_1_boiler_so2")
    checks.equal("a gas in a unit that its class forbids has no class", so2.traits, ("ppm", None, "measurement"))

    hass.call("text.odd_1_boiler_name", "set_value", value='{"a": 1}')
    hass.call("select.odd_1_boiler_mode", "select_option", option=AWKWARD_OPTION)
    hass.call("number.odd_1_boiler_flow", "set_value", value=-1.5)
    shows("text that looks like JSON or a template stays text", name='{"a": 1}', mode=AWKWARD_OPTION, flow="-1.5")
    checks.equal("it is what the device has", (slave.registers[NAME], slave.registers[MODE]), (0x7B22, 1))

    slave.registers.update({MODE: 7, STATUS: 7, TARGET: 99})
    slave.store(FLOW, struct.pack(">f", float("nan")))
    slave.store(NAME, b"None".ljust(12, b"\0"))
    unknown = dict.fromkeys(["name", "mode", "status", "target", "flow"], "unknown")
    shows("None, a value out of range and one with no name are unknown, never the value before", **unknown)


def an_option_may_be_called_none(checks: Checks, hass: HomeAssistant, folder: Path, broker: Mosquitto) -> None:
    """The port is missing, and the test publishes in its place."""
    appliance = f"""
        id = "words"
        bus.oven = {{ port = "{folder}/missing", protocol = "bps-module" }}
        device.oven.bus = "oven"
        device.oven.signal.fan = {{ id = 1, type = "enum", writable = true, options = {{ 0 = "none", 1 = "low" }} }}
    """
    select = "select.words_oven_fan"
    with Client(broker.port, "words/#") as client, Gateway.run(folder, broker.url, appliance):
        client.wait_for("words/bridge/availability", "online")
        client.publish("words/oven/fan", "none", retain=True)
        client.publish("words/oven/availability", "online", retain=True)
        checks.becomes(
            "the option none is not taken for no state", lambda: hass.states("words_oven_fan"), {select: "(none)"}
        )
        hass.call(select, "select_option", option="(none)")
        checks.becomes("and is sent by its own name", lambda: client.payloads("words/oven/fan/set"), ["none"])


def field_fault_23_what_is_removed_disappears(
    checks: Checks, hass: HomeAssistant, slave: Slave, gateway: Gateway, broker: Mosquitto
) -> None:
    def spares() -> list[str]:
        words = ("spare", "valve", "secret", "level")
        return sorted(key for key in hass.states("odd_1_") if key.endswith(words))

    def left_on_broker(*words: str) -> list[str]:
        return [topic for topic in retained(broker.port, "#") if any(word in topic for word in words)]

    checks.becomes("the spares are there at first", lambda: len(spares()), 5)
    old_device = hass.evaluate("device_id('sensor.odd_1_old_level')")
    checks.equal("and so is their device", hass.evaluate(f"device_attr('{old_device}', 'name')"), "Old")
    gateway.stop(signal.SIGKILL)
    gateway.config_file.write_text(config(slave, BOILER + FEWER_SPARES))
    gateway.start()
    left = ["binary_sensor.odd_1_boiler_valve", "sensor.odd_1_older_level"]
    checks.becomes("what was removed, hidden or made read-only while stopped is gone", spares, left)
    checks.becomes("with its device", lambda: hass.evaluate(f"device_attr('{old_device}', 'name')"), None)
    checks.becomes("and its retained topics", lambda: left_on_broker("old/", "spare"), [])
    checks.becomes("a hidden entity keeps its topic", lambda: left_on_broker("secret"), ["odd-1/boiler/secret"])

    gateway.config_file.write_text(config(slave, BOILER))
    gateway.send_signal(signal.SIGHUP)
    checks.becomes("a reload removes them too", lambda: spares() + left_on_broker("older", "valve"), [])
    checks.becomes("and what stays is available", lambda: hass.entity("sensor.odd_1_boiler_so2").state, "0")

    gateway.config_file.write_text(config(slave, BOILER) + "[homeassistant]\nenabled = false")
    gateway.send_signal(signal.SIGHUP)
    checks.becomes("with discovery off, all is gone", lambda: [*hass.states("odd_1_"), *left_on_broker("config")], [])


def field_fault_24_a_class_is_kept_only_with_its_units(
    checks: Checks, hass: HomeAssistant, slave: Slave, folder: Path, broker: Mosquitto
) -> None:
    classes: dict[str, list[str]] = json.loads(subprocess.check_output([PYTHON, "-I", HERE / "classes.py"]))
    fitting = [(name, unit, name) for name, units in classes.items() for unit in units]
    cases = [*fitting, *((name, "furlong", None) for name in classes)]
    device = '[device.all]\nbus = "line"\naddress = 1\npoll = "1min"\n[device.all.register]\n'
    for number, (name, unit, _) in enumerate(cases):
        unit_key = f', unit = "{unit}"' if unit else ""
        device += f'n{number} = {{ address = {100 + number}, class = "{name}"{unit_key} }}\n'

    def wrong() -> list[object]:
        found = {key: it.traits[1] for key, it in hass.entities("classes_all_").items() if it.state[-1].isdigit()}
        return [case for at, case in enumerate(cases) if found.get(f"sensor.classes_all_n{at}", "missing") != case[2]]

    with Gateway.run(folder, broker.url, config(slave, device, "classes")):
        claim = f"each of {len(classes)} classes is kept with its {len(fitting)} units, and dropped with another"
        checks.becomes(claim, wrong, [], seconds=60)
