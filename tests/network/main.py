"""A write that the network held up must not reach the device once the network is back."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

from support.checks import Checks, run, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.process import LOOPBACK, free_port

# Longer than the kernel's pause between retransmissions after the outages below.
RETRANSMISSION_SECONDS = 8


def gateway_for(folder: Path, board: Slave, bus_keys: str) -> Gateway:
    config = f"""
        [bus.shed]
        port = "{board.port_url}"
        protocol = "modbus"
        {bus_keys}
        [device.board]
        bus = "shed"
        address = 1
        poll = "1min"
        register.speed = {{ address = 1, writable = true }}
    """
    return Gateway.run(folder, f"mqtt://{LOOPBACK}:{free_port()}", config)


@contextmanager
def outage(board: Slave) -> Iterator[None]:
    port = board.server_address[1]
    rules = f"""
        table inet outage {{
            chain input {{
                type filter hook input priority 0
                tcp dport {port} drop
                tcp sport {port} drop
            }}
        }}
    """
    subprocess.run(["nft", "--file", "-"], input=rules, text=True, check=True)
    try:
        yield
    finally:
        subprocess.run(["nft", "delete", "table", "inet", "outage"], check=True)


def set_speed(gateway: Gateway, value: int) -> Any:
    try:
        return gateway.api("/api/devices/board/entities/speed", {"value": value}, method="PUT")
    except HTTPError as error:
        return json.load(error)


def unsent_bytes(board: Slave) -> int:
    """What the kernel holds for the board, on open and on closed connections."""
    command = ["ss", "--tcp", "--numeric", "--no-header", "state", "established", "state", "fin-wait-1"]
    listing = subprocess.check_output([*command, "dport", "=", f":{board.server_address[1]}"], text=True)
    return sum(int(line.split()[2]) for line in listing.splitlines())


def a_failed_command_stays_undone(checks: Checks, folder: Path) -> None:
    for retries in (0, 2):
        with Slave() as board, gateway_for(folder, board, f"retries = {retries}") as gateway:
            wait_for("a first write", lambda: set_speed(gateway, 1).get("ok"))
            with outage(board):
                checks.equal(f"retries = {retries}: it times out", set_speed(gateway, 2).get("error"), "timeout")
            time.sleep(RETRANSMISSION_SECONDS)
            wait_for("a write after the outage", lambda: set_speed(gateway, 3).get("ok"))
            checks.that(f"retries = {retries}: the board never gets it", (1, 2) not in board.writes, board.writes)


def a_kill_takes_the_unsent_write_along(checks: Checks, folder: Path) -> None:
    with Slave() as board, gateway_for(folder, board, 'timeout = "3s"') as gateway, ThreadPoolExecutor() as pool:
        wait_for("a first write", lambda: set_speed(gateway, 1).get("ok"))
        with outage(board):
            pool.submit(set_speed, gateway, 2)
            wait_for("the write to be queued", lambda: unsent_bytes(board) > 0)
            gateway.stop(signal.SIGKILL)
        time.sleep(RETRANSMISSION_SECONDS)
        checks.that("the board never gets it", (1, 2) not in board.writes, board.writes)


# Only a new namespace has no interface that is up.
if subprocess.check_output(["ip", "link", "show", "up"]).strip():
    sys.exit("this changes the firewall, so start it with tests/network/run")
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
run(a_failed_command_stays_undone, a_kill_takes_the_unsent_write_along)
