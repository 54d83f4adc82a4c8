"""A host name with several addresses. The gateway gets a mount namespace with a hosts file of its own."""

import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

from plant import config

from support.checks import Checks
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.mqtt import Client
from support.process import free_port

NAME = "many.test"
DEAD = [f"127.0.0.{last}" for last in range(2, 6)]
# The resolver puts an address last if it is least like 127.0.0.1.
GOOD = "127.0.0.200"


def make_dead(address: str, port: int, stack: ExitStack) -> None:
    """A listener whose queue is full drops further requests without an answer."""
    stack.enter_context(socket.create_server((address, port), backlog=0))
    stack.enter_context(socket.create_connection((address, port)))


def a_good_address_behind_four_dead_ones_is_reached(checks: Checks, folder: Path) -> None:
    hosts = folder / "hosts"
    hosts.write_text("".join(f"{address} {NAME}\n" for address in [*DEAD, GOOD]))
    resolver = folder / "nsswitch.conf"
    resolver.write_text("hosts: files\n")
    script = f'mount --bind {hosts} /etc/hosts && mount --bind {resolver} /etc/nsswitch.conf && exec "$@"'
    in_namespace = ["env", "RESOLV_MULTI=on", "unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    found = subprocess.check_output([*in_namespace, "getent", "ahosts", NAME], text=True)
    order = [line.split()[0] for line in found.splitlines() if "STREAM" in line]
    checks.equal("the resolver gives the good address last", order, [*DEAD, GOOD])

    port = free_port()
    with (
        ExitStack() as stack,
        Mosquitto(folder, f"allow_anonymous true\nlistener {port} {GOOD}") as broker,
        Client(broker.port) as client,
        Slave(GOOD) as slave,
    ):
        for address in DEAD:
            make_dead(address, port, stack)
            make_dead(address, slave.server_address[1], stack)
        gateway = Gateway.run(folder, f"mqtt://{NAME}:{port}", config(slave).replace(GOOD, NAME))
        gateway.command[:0] = in_namespace
        with gateway:
            checks.becomes("the broker is reached", lambda: client.latest.get("plant/bridge/availability"), "online")
            checks.becomes("and so is the bus", lambda: client.latest.get("plant/pump/availability"), "online")
            checks.equal("each at the first attempt", gateway.log_lines("cannot connect"), [])
