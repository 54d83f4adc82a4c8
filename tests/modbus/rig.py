"""A real slave on a cable, and the gateway's actions that look into it."""

import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from layout import BITS
from support.mqtt import Client
from support.process import Process

HERE = Path(__file__).parent
UNIT = 0x90
DEVICE = "bus2mqtt/dev"
# It ends in the table of the device, so more of its keys may follow.
CONFIG_HEAD = f"""
[mqtt]
allow_maintenance = true

[bus.line]
port = "./gateway-end"
protocol = "modbus"
timeout = "2s"

[device.dev]
bus = "line"
address = {UNIT}
poll = "200ms"
"""


def pymodbus_slave() -> list[object]:
    return [os.environ["PYMODBUS_PYTHON"], HERE / "pymodbus_slave.py"]


def libmodbus_slave(folder: Path) -> list[object]:
    program = folder / "libmodbus_slave"
    subprocess.run(["gcc", "-Wall", "-o", program, HERE / "libmodbus_slave.c", "-lmodbus"], check=True)
    return [program]


class Cable(Process):
    """Two ptys, joined."""

    def __init__(self, folder: Path) -> None:
        self.ends = [folder / "gateway-end", folder / "slave-end"]
        super().__init__(["socat", *(f"pty,rawer,link={end}" for end in self.ends)], folder / "socat.log")

    def is_ready(self) -> bool:
        return all(end.exists() for end in self.ends)


class Slave(Process):
    """It has `words` as its input registers, and as many holding registers, which start at 0."""

    def __init__(self, folder: Path, program: Sequence[object], words: Sequence[int], tcp_port: int = 0) -> None:
        super().__init__([*program, tcp_port or folder / "slave-end", UNIT, BITS, *words], folder / "slave.log")

    def is_ready(self) -> bool:
        return "ready" in self.log()

    def requests(self, *functions: int) -> list[tuple[int, ...]]:
        """The function, address and count or value of each one so far."""
        lines = [line.split() for line in self.log().splitlines()]
        requests = [tuple(map(int, words)) for words in lines if len(words) == 3 and "".join(words).isdigit()]
        return [request for request in requests if request[0] in functions]


def call(client: Client, action: str, **arguments: object) -> dict[str, Any]:
    return client.command(f"{DEVICE}/action/{action}", json.dumps(arguments))


def held(client: Client, table: str, address: int, count: int) -> object:
    result = call(client, "read_registers", table=table, address=address, count=count)
    return result["data"]["values"] if result["ok"] else result
