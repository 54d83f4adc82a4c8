"""Mosquitto's access list, which acknowledges a publish that it denies."""

import json
import signal
import time
import urllib.error
from pathlib import Path

from plant import DISCOVERY, LEVEL, RELAY, SET_RELAY, STATUS, plant

from support.checks import Checks, eventually, wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client

EVERYTHING = ["readwrite plant/#", "readwrite homeassistant/#"]
READ_ONLY = ["read #"]
# Each crossing of the threshold raises an event.
RULE = """
    [[interlock]]
    when = "pump/level"
    above = 50
    set = "pump/relay"
    to = "OFF"
    when_offline = false
    [mqtt]
    username = "gateway"
"""
SYMPTOM = "do not come back"


class GuardedMosquitto(Mosquitto):
    """The user `gateway` may do what `rules` say. Clients without a name may do everything."""

    def __init__(self, folder: Path, rules: list[str], queue: int = 1000) -> None:
        self.acl_file = folder / "acl"
        self._write(rules)
        super().__init__(folder, f"allow_anonymous true\nacl_file {self.acl_file}\nmax_queued_messages {queue}")

    def change_rules(self, rules: list[str]) -> None:
        reloads = len(self.log_lines("Reloading config"))
        self._write(rules)
        self.send_signal(signal.SIGHUP)
        wait_for("the broker to reload", lambda: len(self.log_lines("Reloading config")) > reloads)

    def _write(self, rules: list[str]) -> None:
        lines = ["topic readwrite #", "user gateway", *(f"topic {rule}" for rule in rules)]
        self.acl_file.write_text("\n".join(lines) + "\n")


def reasons_not_ready(gateway: Gateway) -> str:
    try:
        gateway.api("/ready")
    except urllib.error.HTTPError as error:
        return " ".join(json.load(error)["reasons"])
    return ""


def waiting_events(gateway: Gateway) -> int:
    count: int = gateway.api("/health")["events"]["waiting"]
    return count


def events(client: Client) -> list[str]:
    messages = [message for message in list(client.messages) if message.topic.endswith("/event")]
    return [json.loads(message.payload)["event"] for message in messages]


def a_denial_is_named_and_nothing_is_lost(checks: Checks, folder: Path) -> None:
    for when, first_rules in (("from the start", READ_ONLY), ("later", EVERYTHING)):
        with (
            GuardedMosquitto(folder, first_rules) as broker,
            Client(broker.port) as client,
            plant(folder, broker.url, RULE) as (gateway, slave),
        ):
            if first_rules == EVERYTHING:
                client.wait_for("plant/pump/level", "42")
                client.wait_for(STATUS, "online")
                broker.change_rules(READ_ONLY)
            slave.registers[LEVEL] = 60
            began = time.monotonic()
            is_named = eventually(lambda: SYMPTOM in reasons_not_ready(gateway), 10)
            checks.that(f"{when}: /ready names it, after {time.monotonic() - began:.1f} s", is_named, gateway.log())
            health = gateway.api("/health")
            checks.that(f"{when}: /health has the fix", "topic readwrite plant/#" in str(health["problems"]), health)
            wait_for("the rule to trip", lambda: waiting_events(gateway) == 1)
            slave.registers[LEVEL] = 7
            checks.becomes(f"{when}: the events are kept", lambda: waiting_events(gateway), 2)
            time.sleep(3)  # so that the second event is sent and denied too

            client.messages.clear()
            broker.change_rules(EVERYTHING)
            checks.becomes(f"{when}: they arrive in order", lambda: events(client), ["interlock", "interlock_cleared"])
            checks.equal(f"{when}: only the latest value comes", client.payloads("plant/pump/level"), ["7"])
            checks.that(f"{when}: discovery comes", client.payloads(DISCOVERY))
            checks.equal(f"{when}: the gateway is online", client.latest[STATUS], "online")
            checks.becomes(f"{when}: the problem clears", lambda: gateway.api("/health")["status"], "ok")
            checks.equal(f"{when}: it was logged once", len(gateway.log_lines(SYMPTOM)), 1)
            checks.equal(f"{when}: all on one connection", len(broker.log_lines(" as plant ")), 1)


def a_broker_that_hangs_up_over_a_denial_loses_no_event(checks: Checks, folder: Path) -> None:
    """Debian 12's Mosquitto does so if its queues have no limit."""
    with (
        GuardedMosquitto(folder, READ_ONLY, queue=0) as broker,
        Client(broker.port) as client,
        plant(folder, broker.url, RULE) as (gateway, slave),
    ):
        slave.registers[LEVEL] = 60
        is_named = eventually(lambda: "access list" in str(gateway.api("/health")["problems"]))
        checks.that("/health names the access list", is_named, gateway.log())
        checks.equal("the event is kept", waiting_events(gateway), 1)
        broker.change_rules(EVERYTHING)
        checks.becomes("and arrives when it is allowed", lambda: events(client), ["interlock"])


def a_denied_will_leaves_the_old_status(checks: Checks, folder: Path) -> None:
    """A limit that the manual states."""
    with (
        GuardedMosquitto(folder, EVERYTHING) as broker,
        Client(broker.port) as client,
        plant(folder, broker.url, RULE) as (gateway, _),
    ):
        client.wait_for(STATUS, "online")
        broker.change_rules(READ_ONLY)
        gateway.stop(signal.SIGKILL)
        wait_for("the broker to notice", lambda: broker.log_lines("Client plant "))
        client.publish("mark", "end")
        client.wait_for("mark", "end")
        checks.equal("Mosquitto drops the will too", client.latest[STATUS], "online")


def denied_events_and_values_are_noticed_apart(checks: Checks, folder: Path) -> None:
    only_status = ["read #", "write plant/+/availability", "write homeassistant/#"]
    with (
        GuardedMosquitto(folder, EVERYTHING) as broker,
        Client(broker.port) as client,
        plant(folder, broker.url, RULE) as (gateway, slave),
    ):
        client.wait_for("plant/pump/availability", "online")
        broker.change_rules(only_status)
        slave.registers[LEVEL] = 43
        checks.that("a denied value is named", eventually(lambda: SYMPTOM in reasons_not_ready(gateway)))
        checks.becomes("its device is shown as offline", lambda: client.latest["plant/pump/availability"], "offline")
        broker.change_rules(EVERYTHING)
        checks.becomes("and is back when it is allowed", lambda: client.latest["plant/pump/availability"], "online")
        checks.equal("with its latest value", client.latest["plant/pump/level"], "43")
        checks.becomes("the gateway is ready again", lambda: reasons_not_ready(gateway), "")

        broker.change_rules([*EVERYTHING, "deny plant/+/event"])
        slave.registers[LEVEL] = 60
        checks.that("a denied event is named", eventually(lambda: "/event" in reasons_not_ready(gateway)))
        broker.change_rules(EVERYTHING)
        checks.becomes("and arrives when it is allowed", lambda: events(client), ["interlock"])


def a_list_that_lets_us_write_but_not_read_still_works(checks: Checks, folder: Path) -> None:
    with (
        GuardedMosquitto(folder, ["write #", "read plant/+/+/set"]) as broker,
        Client(broker.port) as client,
        plant(folder, broker.url, RULE) as (gateway, slave),
    ):
        client.wait_for("plant/pump/availability", "online")
        checks.that("the doubt is named", eventually(lambda: "or reading" in reasons_not_ready(gateway)))
        checks.equal("commands work", (client.command(SET_RELAY, "ON")["ok"], slave.writes), (True, [(RELAY, 1)]))
        slave.registers[LEVEL] = 60
        checks.becomes("events arrive", lambda: events(client), ["interlock"])
        time.sleep(4)  # so that the gateway has given up waiting for the event
        checks.equal("the gateway never said offline", set(client.payloads(STATUS)), {"online"})
        gateway.stop()
        gateway.start()
        wait_for("the doubt to be named again", lambda: "or reading" in reasons_not_ready(gateway))
        slave.registers[LEVEL] = 7
        checks.becomes("a restart repeats none", lambda: events(client), ["interlock", "interlock_cleared"])


def discovery_need_not_be_readable(checks: Checks, folder: Path) -> None:
    rules = ["readwrite plant/#", "write homeassistant/device/#", "read homeassistant/status"]
    with (
        GuardedMosquitto(folder, rules) as broker,
        Client(broker.port) as client,
        plant(folder, broker.url, RULE) as (gateway, _),
    ):
        wait_for("the check of discovery", lambda: gateway.log_lines("discovery cannot be read back"))
        checks.that("discovery arrives", DISCOVERY in client.latest)
        checks.equal("there is no problem", gateway.api("/health")["status"], "ok")
