"""The demo and a second gateway in one Home Assistant, through a restart of each part."""

import re
import signal
from datetime import datetime
from pathlib import Path

from appearance import the_demo_leaves_nothing
from controls import a_light_is_one_light, every_control_reaches_its_device, trouble_with
from demo_entities import FIRST_STATES, PROTOCOLS, TIMESTAMP, TRAITS
from hass import FIRED, Entity, HomeAssistant
from thresholds import a_threshold_is_set_and_kept

from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.mqtt import Client

# It has a device and an entity of the same names as the demo, and raises an event when the test likes.
ANNEX = """
    id = "annex"
    bus.cellar = {{ port = "{port}", protocol = "modbus", timeout = "2s" }}
    [device.thermostat]
    bus = "cellar"
    address = 1
    poll = "200ms"
    register.fan = {{ address = 0, bit = 0, writable = true }}
    register.smoke = {{ address = 1, bit = 0 }}
    register.siren = {{ address = 2, bit = 0, writable = true }}
    [[interlock]]
    when = "thermostat/smoke"
    set = "thermostat/siren"
    to = "ON"
    when_offline = false
"""
FAN, SMOKE = 0, 1
PROBE = "switch.demo_valves_relay_2"
# A broker that is killed with unread data resets the connection, which paho logs itself.
BROKER_AWAY = re.compile(
    "Error returned from MQTT server|Failed to connect to MQTT server|paho.* Connection reset by peer"
)
# launch.py turns on MQTT's INFO lines, and there is one for each entity that the demo removes.
MANY_INFO_LINES = "components.mqtt.entity is logging too frequently"


def differences(hass: HomeAssistant, gateway: Gateway) -> dict[str, object]:
    """Where Home Assistant does not show what the gateway's HTTP API has, or lacks an entity."""
    values = {
        f"demo_{device['name']}_{entity['key']}": entity.get("value")
        for device in gateway.api("/api/devices")["devices"]
        for entity in device["entities"]
    }
    states = hass.states("demo_")
    wrong: dict[str, object] = {}
    for entity_id in TRAITS:
        domain, name = entity_id.split(".")
        state, value = states.get(entity_id, "missing"), values.get(name)
        if domain in ("button", "scene", "climate"):
            is_right = state not in ("missing", "unavailable")
        elif name.endswith("_last_error"):
            is_right = state == "unknown"
        elif domain == "valve":
            is_right = state == ("open" if value else "closed")
        elif isinstance(value, bool):
            is_right = state == ("on" if value else "off")
        elif TRAITS[entity_id] == TIMESTAMP and value is not None:
            is_right = state == datetime.fromisoformat(value).isoformat()
        else:
            is_right = name in values and state == ("unknown" if value is None else str(value))
        if not is_right:
            wrong[entity_id] = (state, value)
    return wrong


def fires(client: Client, event: str) -> bool:
    client.publish("annex/thermostat/event", f'{{"event": "{event}"}}')
    return event in client.payloads(FIRED)


def the_demo_in_home_assistant(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        Slave() as slave,
        Gateway.demo(folder, broker.url) as demo,
        Gateway.run(folder, broker.url, ANNEX.format(port=slave.port_url)),
        HomeAssistant(folder, broker.port) as hass,
    ):

        def all_is_well(when: str) -> None:
            claim = f"{when}: all {len(TRAITS)} entities show what the gateway has"
            checks.becomes(claim, lambda: differences(hass, demo), {}, seconds=60)
            with Client(broker.port, "demo/+/result") as client:
                checks.equal(f"{when}: a control works", trouble_with(hass, client, PROBE), None)

        all_is_well("at first")
        entities_are_as_written(checks, hass, demo)
        a_threshold_is_set_and_kept(checks, hass, folder, broker.url)
        with Client(broker.port, "demo/#", FIRED) as client:
            every_control_reaches_its_device(checks, hass, client)
            a_light_is_one_light(checks, hass, client)
            two_gateways_do_not_clash(checks, hass, slave)

            hass.automate_events("switch.annex_thermostat_siren")
            wait_for("the trigger to be subscribed", lambda: fires(client, "test"))
            slave.registers[SMOKE] = 1
            client.wait_for(FIRED, "interlock")
            hass.stop()
            checks.equal("Home Assistant logs no warning", hass.complaints(), [])
            hass.start()
            all_is_well("after a restart of Home Assistant")
            slave.registers[SMOKE] = 0
            client.wait_for(FIRED, "interlock_cleared")
            fired = [event for event in client.payloads(FIRED) if event != "test"]
            checks.equal(
                "each event ran the automation once, restart or not", fired, ["interlock", "interlock_cleared"]
            )

        broker.stop(signal.SIGKILL)
        wait_for("Home Assistant to miss the broker", lambda: hass.entity(PROBE).state == "unavailable")
        broker.start()
        all_is_well("after a restart of the broker")

        demo.stop(signal.SIGKILL)
        checks.becomes(
            "a dead gateway's entities are unavailable", lambda: set(hass.states("demo_").values()), {"unavailable"}
        )
        checks.that(
            "the other gateway's are not", "unavailable" not in hass.states("annex_").values(), hass.states("annex_")
        )
        demo.start()
        all_is_well("after a restart of the gateway")
        checks.equal("no entity was doubled", set(entities_of_listed_protocols(hass, demo)) ^ set(TRAITS), set())
        the_demo_leaves_nothing(checks, hass, demo, broker)
    complaints = [line for line in hass.complaints() if not BROKER_AWAY.search(line) and MANY_INFO_LINES not in line]
    checks.equal("Home Assistant logs no warning but of the broker's restart", complaints, [])


def entities_of_listed_protocols(hass: HomeAssistant, demo: Gateway) -> dict[str, Entity]:
    """The demo gives each further protocol one device, on a bus of the same name. Those are left out."""
    prefixes: list[str] = []
    for device in demo.api("/api/devices")["devices"]:
        if device["protocol"] not in PROTOCOLS:
            name = device["name"].replace("-", "_")
            prefixes += [f".demo_{name}_", f".demo_bridge_{name}_"]
    entities = hass.entities("demo_")
    return {key: entity for key, entity in entities.items() if not any(prefix in key for prefix in prefixes)}


def entities_are_as_written(checks: Checks, hass: HomeAssistant, demo: Gateway) -> None:
    entities = entities_of_listed_protocols(hass, demo)
    found = {(entity_id, entity.traits) for entity_id, entity in entities.items()}
    checks.equal("there are no others, and each has its unit and classes", found ^ set(TRAITS.items()), set())
    checks.equal("states are the devices' own", {key: entities[key].state for key in FIRST_STATES}, FIRST_STATES)
    name = entities["switch.demo_pumps_relay_1"].attributes["friendly_name"]
    checks.equal("a configured name is shown", name, "Pumps Irrigation")
    firmware = "sensor.demo_air_firmware"
    checks.becomes(
        "the firmware is shown once, with the device",
        lambda: (hass.evaluate(f"device_attr('{firmware}', 'sw_version')"), firmware in entities),
        ("1.0.2.0", False),
    )
    linked = [entity_id for entity_id in TRAITS if "_bridge_" not in entity_id]
    vias = hass.evaluate(f"{linked} | map('device_attr', 'via_device_id') | map('device_attr', 'name') | unique | list")
    checks.equal("every device is linked to the gateway", vias, ["demo"])


def two_gateways_do_not_clash(checks: Checks, hass: HomeAssistant, slave: Slave) -> None:
    ours, theirs = "switch.demo_thermostat_fan", "switch.annex_thermostat_fan"
    checks.equal(
        "two gateways: a switch of one leaves its namesake alone", (hass.entity(ours).state, slave.writes), ("on", [])
    )
    hass.call(theirs, "turn_on")
    checks.becomes("two gateways: the namesake has its own device", lambda: slave.writes, [(FAN, 1)])
    via = hass.evaluate(f"device_attr(device_attr('{theirs}', 'via_device_id'), 'name')")
    checks.equal("two gateways: it is linked to its own", via, "annex")
