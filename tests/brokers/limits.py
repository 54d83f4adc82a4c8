"""A Mosquitto that limits the size of packets, or retains nothing."""

import signal
import time
from pathlib import Path

from faults import connections
from plant import DISCOVERY, LEVEL, RELAY, SET_RELAY, STATUS, plant

from support.checks import Checks, eventually, wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client, retained

# They make the pump's discovery larger than 8 KiB.
MANY_REGISTERS = "\n".join(f"register.extra_{at} = {{ address = {at} }}" for at in range(2, 62))


def problems(gateway: Gateway) -> str:
    return "\n".join(gateway.api("/health")["problems"])


def a_message_that_is_too_large_is_named_and_left_out(checks: Checks, folder: Path) -> None:
    """Mosquitto states the first limit when it is asked, but not the second."""
    for key, cause in (("max_packet_size", "at most 8192"), ("message_size_limit", "too large")):
        with (
            Mosquitto(folder, f"allow_anonymous true\n{key} 8192") as broker,
            Client(broker.port) as client,
            plant(folder, broker.url, MANY_REGISTERS) as (gateway, slave),
        ):
            problem = wait_for("the problem", lambda: problems(gateway))
            checks.that(f"{key}: /health names the cause", cause in problem and DISCOVERY in problem, problem)
            client.wait_for("plant/pump/availability", "online")
            before = connections(broker)
            slave.registers[LEVEL] = 43
            checks.becomes(f"{key}: values arrive", lambda: client.latest["plant/pump/level"], "43")
            checks.equal(f"{key}: commands work", client.command(SET_RELAY, "ON")["ok"], True)
            time.sleep(7)  # so that the gateway has read its values back, and asked again
            checks.equal(f"{key}: the connection lasts", connections(broker), before)
            checks.equal(f"{key}: it is the only problem", problems(gateway), problem)
            checks.equal(f"{key}: nothing else is blamed", gateway.log_lines("another client"), [])

            broker.restart_with(f"{key} 8192", f"{key} 100000")
            payload = wait_for("discovery under the new limit", lambda: retained(broker.port, DISCOVERY).get(DISCOVERY))
            # The type, two bytes of length, the topic's length and the packet id.
            size = 7 + len(DISCOVERY) + len(payload.encode())
            checks.that(f"{key}: the size was right", f"has {size} bytes" in problem, (size, problem))
            checks.becomes(f"{key}: the problem clears", lambda: problems(gateway), "")


def a_message_that_is_dropped_in_silence_is_named_with_its_size(checks: Checks, folder: Path) -> None:
    """With its default queue, Mosquitto treats a message over this limit like one that it denies."""
    settings = "allow_anonymous true\nmessage_size_limit 8192\nmax_queued_messages 1000"
    with Mosquitto(folder, settings) as broker, plant(folder, broker.url, MANY_REGISTERS) as (gateway, _):
        problem = wait_for("the problem", lambda: problems(gateway))
        checks.that("/health names the limit", "message_size_limit" in problem and DISCOVERY in problem, problem)


def a_broker_that_retains_nothing_is_named_and_used(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder, "allow_anonymous true\nretain_available false") as broker,
        Client(broker.port) as client,
        plant(folder, broker.url) as (gateway, slave),
    ):
        client.wait_for("plant/pump/availability", "online")
        checks.that("/health names the cause", "retain_available" in problems(gateway), problems(gateway))
        checks.that("TLS is not blamed", "mqtts://" not in gateway.log(), gateway.log())
        checks.equal("commands work", (client.command(SET_RELAY, "ON")["ok"], slave.writes), (True, [(RELAY, 1)]))
        with Client(broker.port) as late:
            has_state = eventually(lambda: {STATUS, DISCOVERY, "plant/pump/level"} <= late.latest.keys())
            checks.that("a late subscriber gets the state", has_state, late.latest)
        gateway.stop(signal.SIGKILL)
        checks.becomes("the will arrives", lambda: client.latest[STATUS], "offline")

        gateway.start()
        client.wait_for(STATUS, "online")
        broker.restart_with("retain_available false", "retain_available true")
        checks.becomes("once it may, it retains", lambda: retained(broker.port, STATUS), {STATUS: "online"})
        checks.becomes("and the problem clears", lambda: problems(gateway), "")
