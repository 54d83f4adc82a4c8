"""Thermostats and the less common register keys, in a Home Assistant that shows °C and in one that shows °F."""

import json
import signal
from pathlib import Path

from controls import results_of
from hass import HomeAssistant
from odd import AWKWARD_OPTION, config
from registers import GADGET, rare_keys_are_accepted

from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.mqtt import Client

AIR, WANTED, POWER, PROGRAM, FROST, OVEN, BLIND, BLIND_POWER, LEVEL, FAN = range(10)
HEATING, COOL, FAN_ONLY, ECO, AWKWARD = range(5)
NO_READING = 0x8000
ROOM, OVEN_ID, BLIND_ID, VENT = (f"climate.t_unit_{key}" for key in ("room", "oven", "blind", "vent"))
TANK = "climate.demo_tank_thermostat"

UNIT = f"""
    [device.unit]
    bus = "line"
    address = 1
    poll = "200ms"
    [device.unit.register]
    room = {{ address = {AIR}, type = "i16", scale = 0.1, unit = "°C" }}
    wanted = {{ address = {WANTED}, scale = 0.5, min = 5, max = 30, unit = "°C", writable = true }}
    power = {{ address = {POWER}, type = "bool", writable = true }}
    program.address = {PROGRAM}
    program.options = {{ 0 = "heating", 1 = "Cool", 2 = "fan", 3 = "eco", 4 = {json.dumps(AWKWARD_OPTION)} }}
    program.writable = true
    frost = {{ address = {FROST}, type = "bool" }}
    oven = {{ address = {OVEN}, min = 50, max = 200, unit = "°F", writable = true }}
    blind = {{ address = {BLIND}, min = 5, max = 30, unit = "°C", writable = true, readable = false }}
    blind_power = {{ address = {BLIND_POWER}, type = "bool", writable = true, readable = false }}
    level = {{ address = {LEVEL}, options = {{ 0 = "away", 1 = "boost" }}, writable = true }}
    fan = {{ address = {FAN}, type = "bool", writable = true }}
    [[interlock]]
    when = "unit/frost"
    set = "unit/power"
    to = "OFF"
    when_offline = false
"""
THERMOSTATS = """
    [device.unit.climate]
    room = { current = "room", target = "wanted", power = "power", mode = "program", name = "Living room" }
    oven = { target = "oven" }
    blind = { target = "blind", power = "blind_power", on_mode = "cool" }
    vent = { target = "wanted", power = "fan", mode = "level", on_mode = "fan_only" }
"""
FIRST_REGISTERS = {AIR: 215, WANTED: 40, OVEN: 122}


class Site:
    """Home Assistant, and what is behind its thermostats."""

    def __init__(self, checks: Checks, hass: HomeAssistant, client: Client, slave: Slave) -> None:
        self.checks, self.hass, self.client, self.slave = checks, hass, client, slave
        wait_for("the thermostats", lambda: hass.states("t_unit_").get(ROOM) == "off")
        wait_for("the aquarium", lambda: hass.states("demo_tank_").get(TANK) == "heat")

    def shows(self, claim: str, entity_id: str, **expected: object) -> None:
        def found() -> dict[str, object]:
            entity = self.hass.entity(entity_id)
            return {key: (entity.attributes | {"state": entity.state}).get(key) for key in expected}

        self.checks.becomes(claim, found, expected)

    def writes(self, claim: str, expected: list[tuple[int, int]], entity_id: str, service: str, **data: object) -> str:
        """Checks all that a service writes to the Modbus device, and returns its result."""
        self.slave.writes.clear()
        results = results_of(self.client, lambda: self.hass.call(entity_id, service, **data))
        self.checks.equal(claim, (self.slave.writes, len(results)), (expected, 1))
        return results[0]

    def sets_the_tank(self, typed: float, celsius: str) -> None:
        """The gateway publishes the target only once the controller has acknowledged it."""
        self.hass.call(TANK, "set_temperature", temperature=typed)
        claim = f"aquarium: {typed} reaches the controller as {celsius} °C"
        self.checks.becomes(claim, lambda: self.client.latest["demo/tank/target_temperature"], celsius)
        self.shows("aquarium: and is shown", TANK, temperature=typed)


def thermostats_in_celsius(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        Client(broker.port, "t/#", "demo/tank/#") as client,
        Slave() as slave,
        Gateway.demo(folder, broker.url),
        HomeAssistant(folder, broker.port) as hass,
    ):
        slave.registers.update(FIRST_REGISTERS)
        with Gateway.run(folder, broker.url, config(slave, UNIT + GADGET + THERMOSTATS, "t")) as gateway:
            site = Site(checks, hass, client, slave)
            checks.equal("nothing is written at the start", slave.writes, [])
            the_aquarium_has_one(site)
            power_and_mode_are_one_mode(site)
            an_interlock_holds(site)
            other_combinations(site)
            rare_keys_are_accepted(checks, hass, client, slave)

            gateway.config_file.write_text(config(slave, UNIT, "t"))
            gateway.send_signal(signal.SIGHUP)
            checks.becomes(
                "without their tables they are gone", lambda: [it for it in hass.states("t_") if "climate." in it], []
            )
            checks.becomes("and so is the mode's topic", lambda: client.latest.get("t/unit/room_hvac_mode", ""), "")
    checks.equal("Home Assistant logs no warning", hass.complaints(), [])


def the_aquarium_has_one(site: Site) -> None:
    site.shows("aquarium: it only heats", TANK, hvac_modes=["heat"], min_temp=0, max_temp=50, target_temp_step=0.1)
    site.sets_the_tank(29.5, "29.5")
    site.shows("aquarium: the controller starts its heater", TANK, hvac_action="heating")
    site.sets_the_tank(10, "10")
    site.shows("aquarium: and stops it", TANK, hvac_action="idle")

    def is_the_waters() -> bool:
        shown = site.hass.entity(TANK).attributes["current_temperature"]
        return bool(shown == float(site.client.latest["demo/tank/water_temperature"]))

    site.checks.becomes("aquarium: its temperature is the water's", is_the_waters, True)


def power_and_mode_are_one_mode(site: Site) -> None:
    site.shows(
        "options become modes and presets",
        ROOM,
        friendly_name="Unit Living room",
        hvac_modes=["off", "heat", "cool", "fan_only"],
        preset_modes=["none", "eco", AWKWARD_OPTION],
    )
    limits = {"min_temp": 5, "max_temp": 30, "target_temp_step": 0.5}
    site.shows("its numbers are the device's", ROOM, current_temperature=21.5, temperature=20, **limits)
    site.writes("a target is rounded to its step", [(WANTED, 45)], ROOM, "set_temperature", temperature=22.4)
    site.writes("a mode also switches on", [(PROGRAM, COOL), (POWER, 1)], ROOM, "set_hvac_mode", hvac_mode="cool")
    site.shows("both are shown", ROOM, state="cool", temperature=22.5)
    site.writes("off is the power alone", [(POWER, 0)], ROOM, "set_hvac_mode", hvac_mode="off")
    site.shows("it is off", ROOM, state="off")
    site.writes("turning on keeps the mode", [(POWER, 1)], ROOM, "turn_on")
    site.shows("it cools again", ROOM, state="cool")
    site.slave.registers[PROGRAM] = FAN_ONLY
    site.shows("a mode that is chosen on the device is shown", ROOM, state="fan_only")
    site.writes("a preset stays text", [(PROGRAM, AWKWARD)], ROOM, "set_preset_mode", preset_mode=AWKWARD_OPTION)
    site.shows("a preset does not tell the mode", ROOM, state="unknown", preset_mode=AWKWARD_OPTION)
    site.writes("the preset none chooses nothing", [], ROOM, "set_preset_mode", preset_mode="none")
    site.slave.registers[PROGRAM] = HEATING
    site.shows("a mode ends the preset", ROOM, state="heat", preset_mode="none")
    site.slave.registers.update({AIR: NO_READING, PROGRAM: 99})
    site.shows("no reading is never the value before", ROOM, state="unknown", current_temperature=None)


def an_interlock_holds(site: Site) -> None:
    site.slave.registers[FROST] = 1
    site.shows("an interlock switches it off", ROOM, state="off")
    result = site.writes("a mode cannot switch it on", [(PROGRAM, HEATING)], ROOM, "set_hvac_mode", hvac_mode="heat")
    site.checks.equal("and the result says why", json.loads(result).get("error"), "interlock")


def other_combinations(site: Site) -> None:
    site.shows("a target in °F is shown in °C", OVEN_ID, state="heat", hvac_modes=["heat"], temperature=50)
    site.writes("and set in whole °F", [(OVEN, 142)], OVEN_ID, "set_temperature", temperature=61)
    site.writes("a write-only target is set", [(BLIND, 18)], BLIND_ID, "set_temperature", temperature=18)
    site.writes("and a write-only power", [(BLIND_POWER, 1)], BLIND_ID, "set_hvac_mode", hvac_mode="cool")
    site.shows("neither is shown", BLIND_ID, state="unknown", temperature=None, hvac_modes=["off", "cool"])
    site.writes("with presets only, a mode is the power", [(FAN, 1)], VENT, "set_hvac_mode", hvac_mode="fan_only")
    site.shows("and the preset stays", VENT, state="fan_only", preset_mode="away")


def thermostats_in_fahrenheit(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        Client(broker.port, "t/#", "demo/tank/#") as client,
        Slave() as slave,
        Gateway.demo(folder, broker.url),
        HomeAssistant(folder, broker.port, units="us_customary") as hass,
    ):
        slave.registers.update(FIRST_REGISTERS)
        with Gateway.run(folder, broker.url, config(slave, UNIT + THERMOSTATS, "t")):
            site = Site(checks, hass, client, slave)
            site.sets_the_tank(79, "26.1")
            site.shows("°C is shown in °F", ROOM, current_temperature=70.7, temperature=68, min_temp=41, max_temp=86)
            for typed, halves in [(70, 42), (71, 43), (41, 10), (86, 60)]:
                claim = f"{typed} °F is written as {halves / 2} °C"
                site.writes(claim, [(WANTED, halves)], ROOM, "set_temperature", temperature=typed)
            site.writes("a mode works", [(PROGRAM, COOL), (POWER, 1)], ROOM, "set_hvac_mode", hvac_mode="cool")
            site.writes("°F stays °F", [(OVEN, 141)], OVEN_ID, "set_temperature", temperature=141)
        site.shows("without the gateway it is unavailable", ROOM, state="unavailable")
    checks.equal("Home Assistant logs no warning", hass.complaints(), [])
