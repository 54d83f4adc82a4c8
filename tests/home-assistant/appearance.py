"""Names, areas, icons, `as`, `offset`, the link and the last error, in a Home Assistant that runs already."""

import signal
from pathlib import Path

from hass import HomeAssistant
from odd import config

from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.mqtt import Client, retained

LINK = "http://greenhouse.invalid:8480/"
NAME = 'Süd <b>"{{ 1 }}"'
AIR = 40
# Each kind of switch with its register, its services and its states. Ten registers on, there is one that is never read.
KINDS = {
    "light": (41, "turn_on", "turn_off", "on", "off"),
    "fan": (42, "turn_on", "turn_off", "on", "off"),
    "valve": (43, "open_valve", "close_valve", "open", "closed"),
}
SWITCH = "on = 1, off = 0, writable = true"
TENT = f"""
    [http]
    url = "{LINK}"
    [device.tent]
    name = '{NAME}'
    area = "Greenhouse"
    bus = "line"
    address = 1
    poll = "200ms"
    register.air = {{ address = {AIR}, scale = 0.1, unit = "°C", class = "temperature" }}
    entity.air = {{ offset = -0.7, icon = "mdi:sprout" }}
    entity.valve.class = "water"
"""
for kind, (address, *_) in KINDS.items():
    TENT += f"""
    register.{kind} = {{ address = {address}, {SWITCH} }}
    register.blind_{kind} = {{ address = {address + 10}, {SWITCH}, readable = false }}
    entity.{kind}.as = "{kind}"
    entity.blind_{kind}.as = "{kind}"
    """
TENT += """
    [device.relay_board]
    bus = "line"
    address = 2
    register.fan = { address = 60, type = "bool", writable = true }
    register.last_error = { address = 61 }
"""
SENSOR = "sensor.look_tent_air"
LAST_ERROR = "sensor.look_tent_last_error"


def devices_look_finished(checks: Checks, hass: HomeAssistant, folder: Path, broker: Mosquitto) -> None:
    with Slave() as slave, Gateway.run(folder, broker.url, config(slave, TENT, "look")) as gateway:
        slave.registers[AIR] = 234
        checks.becomes("an offset is added", lambda: hass.states("look_").get(SENSOR), "22.7")
        wait_for("every entity", lambda: len(hass.states("look_tent_")) + len(hass.states("look_relay_")) == 11)
        names_are_shown(checks, hass)
        for kind in KINDS:
            a_switch_is_shown_as(kind, checks, hass, slave)
        with Client(broker.port, "look/#") as client:
            a_failure_is_the_last_error(checks, hass, gateway, client)
            a_reload_changes_how_it_is_shown(checks, hass, gateway, client)


def names_are_shown(checks: Checks, hass: HomeAssistant) -> None:
    air = hass.entity(SENSOR).attributes
    checks.equal("a name stays text, with an icon", (air["friendly_name"], air["icon"]), (f"{NAME} Air", "mdi:sprout"))
    checks.equal("the device is in its area", hass.evaluate(f"area_name('{SENSOR}')"), "Greenhouse")
    checks.equal("it links to the dashboard", hass.evaluate(f"device_attr('{SENSOR}', 'configuration_url')"), LINK)
    unnamed = hass.entity("switch.look_relay_board_fan").attributes["friendly_name"]
    checks.equal("a device without a name gets a readable one", unnamed, "Relay board Fan")
    checks.equal("a valve has its class", hass.entity("valve.look_tent_valve").traits[1], "water")
    own = "sensor.look_relay_board_last_error"
    checks.becomes("a register named last_error keeps its id", lambda: hass.entity(own).state, "0")


def a_switch_is_shown_as(kind: str, checks: Checks, hass: HomeAssistant, slave: Slave) -> None:
    address, turn_on, turn_off, on, off = KINDS[kind]
    entity, blind = f"{kind}.look_tent_{kind}", f"{kind}.look_tent_blind_{kind}"

    def shown() -> tuple[str, int]:
        return hass.entity(entity).state, slave.registers[address]

    hass.call(entity, turn_on)
    checks.becomes(f"a {kind} goes on", shown, (on, 1))
    hass.call(entity, turn_off)
    checks.becomes(f"a {kind} goes off", shown, (off, 0))
    slave.registers[address] = 7
    checks.becomes(f"a {kind} with no reading is unknown", shown, ("unknown", 7))
    checks.equal(f"a {kind} that is never read starts unknown", hass.entity(blind).state, "unknown")
    for service, value in [(turn_on, 1), (turn_off, 0)]:
        slave.writes.clear()
        hass.call(blind, service)
        checks.becomes(f"and takes {service}", lambda: slave.writes, [(address + 10, value)])


def a_failure_is_the_last_error(checks: Checks, hass: HomeAssistant, gateway: Gateway, client: Client) -> None:
    checks.equal("there is no last error at first", hass.entity(LAST_ERROR).state, "unknown")
    message = client.command("look/tent/fan/set", "{{ sideways }}")["message"]
    checks.becomes("a failed command is the last error", lambda: hass.entity(LAST_ERROR).state, f"fan: {message}")
    checks.equal("the API has it", gateway.api("/api/devices/tent")["last_error"]["message"], message)
    checks.becomes("and the log", lambda: len(gateway.log_lines("the command for tent/fan failed")), 1)
    client.publish("look/tent/availability", "offline")
    wait_for("the device to look offline", lambda: hass.entity(SENSOR).state == "unavailable")
    checks.equal("it shows while the device is offline", hass.entity(LAST_ERROR).state, f"fan: {message}")
    client.publish("look/tent/availability", "online")
    wait_for("our own message", lambda: client.payloads("look/tent/availability")[-2:] == ["offline", "online"])


def a_reload_changes_how_it_is_shown(checks: Checks, hass: HomeAssistant, gateway: Gateway, client: Client) -> None:
    before = client.payloads("look/tent/availability")
    text = gateway.config_file.read_text().replace(NAME, "North").replace('entity.light.as = "light"', "")
    gateway.config_file.write_text(text.replace('entity.fan.as = "fan"', 'entity.fan.as = "light"'))
    gateway.send_signal(signal.SIGHUP)
    checks.becomes(
        "after a change of `as`, only the new entities are there",
        lambda: hass.states("look_tent_fan") | hass.states("look_tent_light"),
        {"light.look_tent_fan": "unknown", "switch.look_tent_light": "unknown"},
    )
    checks.becomes("a new name keeps the id", lambda: hass.entity(SENSOR).attributes["friendly_name"], "North Air")
    checks.equal("the device stayed online", client.payloads("look/tent/availability"), before)


def the_demo_leaves_nothing(checks: Checks, hass: HomeAssistant, demo: Gateway, broker: Mosquitto) -> None:
    demo.stop(signal.SIGINT)
    left = [topic for topic in retained(broker.port, "#") if "demo" in topic]
    checks.equal("Ctrl-C leaves no topic of the demo", left, [])
    checks.becomes("and no entity", lambda: hass.states("demo_"), {})
