"""`base_topic`, on a Mosquitto whose access list prescribes one."""

import json
import signal
import time
from pathlib import Path

from access import RULE, GuardedMosquitto, events, waiting_events
from plant import DISCOVERY, LEVEL, RELAY, config, plant

from support.checks import Checks, eventually, wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client, retained

BASE = "site/7/shed"
PRESCRIBED = [f"readwrite {BASE}/#", "readwrite homeassistant/#"]


def under(base: str) -> str:
    return f'{RULE}base_topic = "{base}"'


def bases_on(broker: Mosquitto) -> set[str]:
    topics = [topic for topic in retained(broker.port, "#") if not topic.startswith("homeassistant/")]
    return {topic.rsplit("/", 2)[0] for topic in topics}


def a_prescribed_base_topic_carries_everything(checks: Checks, folder: Path) -> None:
    with (
        GuardedMosquitto(folder, PRESCRIBED) as broker,
        Client(broker.port) as client,
        plant(folder, broker.url, under(BASE)) as (gateway, slave),
    ):
        client.wait_for(f"{BASE}/pump/availability", "online")
        checks.equal("values arrive", client.latest[f"{BASE}/pump/level"], "42")
        result = client.command(f"{BASE}/pump/relay/set", "ON")
        checks.equal("commands work", (result["ok"], slave.writes), (True, [(RELAY, 1)]))
        slave.registers[LEVEL] = 60
        checks.becomes("events arrive", lambda: events(client), ["interlock"])
        checks.becomes("and are confirmed", lambda: waiting_events(gateway), 0)
        level = json.loads(client.latest[DISCOVERY])["components"]["level"]
        found = (level["unique_id"], level["state_topic"])
        checks.equal("Home Assistant's ids stay", found, ("plant_pump_level", f"{BASE}/pump/level"))
        time.sleep(7)  # so that the gateway has read its values back
        checks.equal("the delivery check finds no problem", gateway.api("/health")["problems"], [])
        gateway.stop(signal.SIGKILL)
        checks.becomes("the will arrives", lambda: client.latest[f"{BASE}/bridge/availability"], "offline")

        broker.change_rules(["read #"])
        gateway.start()
        is_named = eventually(lambda: gateway.log_lines(f"topic readwrite {BASE}/#"))
        checks.that("a denial names the base topic", is_named, gateway.log())


def a_new_base_topic_leaves_nothing_behind(checks: Checks, folder: Path) -> None:
    with Mosquitto(folder) as broker, plant(folder, broker.url, RULE) as (gateway, slave):
        checks.becomes("at first the id is the base", lambda: bases_on(broker), {"plant"})
        gateway.config_file.write_text(config(slave, under(BASE)))
        gateway.send_signal(signal.SIGHUP)
        checks.becomes("a reload moves every topic", lambda: bases_on(broker), {BASE})
        gateway.stop()
        gateway.config_file.write_text(config(slave, under("site")))
        gateway.start()
        checks.becomes("so does a change while stopped", lambda: bases_on(broker), {"site"})
        checks.equal("nothing was switched", slave.writes, [])


def an_old_base_topic_that_is_denied_costs_no_service(checks: Checks, folder: Path) -> None:
    for kind, queue in (("drops", 1000), ("hangs up", 0)):
        with (
            GuardedMosquitto(folder, ["readwrite #"], queue) as broker,
            Client(broker.port) as client,
            plant(folder, broker.url, RULE) as (gateway, slave),
        ):
            client.wait_for("plant/pump/availability", "online")
            gateway.stop()
            broker.change_rules(PRESCRIBED)
            gateway.config_file.write_text(config(slave, under(BASE)))
            gateway.start()
            wait_for("the hint", lambda: gateway.log_lines("deleted"))
            time.sleep(2)  # so that it has connected again, if it must
            checks.equal(f"{kind}: commands work", client.command(f"{BASE}/pump/relay/set", "ON")["ok"], True)
            checks.equal(f"{kind}: there is no problem", gateway.api("/health")["problems"], [])
            gateway.stop()
            broker.change_rules(["readwrite #"])
            gateway.start()
            checks.becomes(f"{kind}: the old topics go once that is allowed", lambda: bases_on(broker), {BASE})


def two_gateways_with_one_base_topic_are_named(checks: Checks, folder: Path) -> None:
    words = f'the same base topic, "{BASE}"'
    with Mosquitto(folder) as broker, plant(folder, broker.url, under(BASE)) as (first, slave):
        with Gateway.run(folder, broker.url, config(slave, under(BASE)).replace('"plant"', '"twin"')) as second:
            for name, gateway in (("first", first), ("second", second)):
                lines = eventually(lambda: gateway.log_lines(words))
                checks.that(f"the {name} gateway names it, once", len(lines) == 1, gateway.log())
                checks.that("so does its /health", words in gateway.api("/health")["problems"][0])
        checks.becomes("it clears when one leaves", lambda: first.api("/health")["problems"], [])
