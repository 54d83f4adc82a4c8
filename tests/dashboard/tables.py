"""A gateway with one device in the user's file and one in setup.toml."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from line import SETUP_ON, empty_gateway
from support.gateway import Gateway
from support.modbus import Slave
from support.mosquitto import Mosquitto

HOSTILE = """<img src=x onerror="alert(1)"> it's \\"""
LEVEL, PUMP, FAN, SPEED = range(4)
USERS_FILE = """
[bus.cellar]
port = "{port}"
protocol = "modbus"

[device.boiler]
bus = "cellar"
address = 1
register.leak = {{ address = 0, bit = 0 }}
register.burner = {{ address = 1, bit = 0, writable = true }}

[[interlock]]
when = "boiler/leak"
set = "boiler/burner"
to = "OFF"
when_offline = true
"""
TANK = {
    "bus": "yard",
    "address": 1,
    "poll": "200ms",
    "register": {
        "level": {"address": LEVEL, "scale": 0.1, "unit": "%"},
        "pump": {"address": PUMP, "bit": 0, "writable": True},
        "fan": {"address": FAN, "bit": 0, "writable": True},
        "speed": {"address": SPEED, "max": 100, "writable": True},
    },
    "entity": {"pump": {"class": "outlet"}},
}


@contextmanager
def set_up_gateway(folder: Path) -> Iterator[tuple[Gateway, Slave]]:
    with Mosquitto(folder) as broker, Slave() as boiler, Slave() as tank:
        tank.registers[LEVEL] = 425
        with empty_gateway(folder, broker.url, SETUP_ON + USERS_FILE.format(port=boiler.port_url)) as gateway:
            yard = {"port": tank.port_url, "protocol": "modbus"}
            gateway.api("/api/setup", {"buses": {"yard": yard}, "devices": {"tank": TANK}}, method="PATCH")
            yield gateway, tank


def table(gateway: Gateway, path: str) -> Any:
    """The table at a path such as `devices/tank`, or None."""
    section, name = path.split("/")
    return gateway.api("/api/setup")[section].get(name, {}).get("table")


def change(gateway: Gateway, path: str, **keys: object) -> None:
    """Sets keys of a table, as another browser would."""
    gateway.api(f"/api/setup/{path}", (table(gateway, path) or {}) | keys, method="PUT")
