"""The ways in which real devices hold values: markers, fields, switches with their own words, and buttons."""

from collections.abc import Sequence
from pathlib import Path

from rig import CONFIG_HEAD, DEVICE, Cable, Slave, call, held, libmodbus_slave, pymodbus_slave
from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client

INPUTS = [0x8000, 0x0586, 0x2305, 0xE240, 5000, 0x0001, 29990, 0xFFFE, 0x6666, 0x4367, 0xFFDD, 0x4142]
CONFIG = f"""
{CONFIG_HEAD}
entity.siren.max_on = "1s"

[device.dev.register]
unplugged = {{ table = "input", address = 0, type = "i16", scale = 0.1 }}
inside = {{ table = "input", address = 1, bits = [8, 15], encoding = "sign-magnitude" }}
outside = {{ table = "input", address = 1, bits = [0, 7], encoding = "sign-magnitude" }}
volts = {{ table = "input", address = 2, encoding = "bcd", scale = 0.1 }}
counter = {{ table = "input", address = [3, 5], order = "cdab" }}
power = {{ table = "input", address = 6, scale_register = 7 }}
swapped = {{ table = "input", address = 8, type = "f32", unit = "V" }}
unsigned = {{ table = "input", address = 10, scale = 0.1, unit = "°C" }}
serial = {{ table = "input", address = 11, type = "string", length = 1, poll = "once" }}

energy = {{ address = 0, unit = "kWh" }}
heater = {{ address = 1, on = 1, off = 2, writable = true }}
hour = {{ address = 2, bits = [8, 15], encoding = "bcd", writable = true }}
trim = {{ address = 2, bits = [0, 7], encoding = "sign-magnitude", writable = true }}
siren = {{ address = 3, write_on = 0x0100, write_off = 0x0200, writable = true, readable = false }}
reset = {{ address = 4, press = 0x55AA }}
pump = {{ address = 0, table = "coil", writable = true, invert = true }}
"""


def readings(checks: Checks, client: Client, gateway: Gateway) -> None:
    expected = {
        "unplugged": "None",
        "inside": "5",
        "outside": "-6",
        "volts": "230.5",
        "counter": "123456",
        "power": "299.9",
        "unsigned": "6550.1",
        "serial": "AB",
        "heater": "None",
        "pump": "ON",
    }
    for entity, payload in expected.items():
        checks.equal(f"{entity} is read", client.payloads(f"{DEVICE}/{entity}"), [payload])
    problems = "\n".join(gateway.api("/health")["problems"])
    for advice in ['order = "cdab" it would be 231.4 V', 'type = "i16" it would be -3.5 °C']:
        checks.that(f"/health suggests {advice}", advice in problems, problems)


def counter(checks: Checks, client: Client) -> None:
    for word, payload in [(120, "120"), (0, "None"), (121, "121")]:
        call(client, "write_registers", address=0, values=[word], confirm=True)
        checks.becomes(f"a counter at {word} is {payload}", lambda: client.latest.get(f"{DEVICE}/energy"), payload)


def commands(checks: Checks, client: Client, slave: Slave) -> None:
    for entity, payload in [("heater", "OFF"), ("hour", "23"), ("trim", "-6"), ("pump", "OFF"), ("reset", "PRESS")]:
        checks.that(f"{entity} takes {payload}", client.command(f"{DEVICE}/{entity}/set", payload)["ok"])
    checks.equal("the slave has their words", held(client, "holding", 1, 2), [2, 0x2386])
    checks.equal("and the inverted coil is set", held(client, "coil", 0, 1), [1])
    checks.equal("the button wrote once", slave.requests(6).count((6, 4, 0x55AA)), 1)

    checks.that("a switch that is never read takes ON", client.command(f"{DEVICE}/siren/set", "ON")["ok"])
    wait_for("its max_on", lambda: (6, 3, 0x0200) in slave.requests(6))
    words = [word for _, address, word in slave.requests(6) if address == 3]
    checks.equal("max_on has ended it, with its own word", words, [0x0100, 0x0200])
    checks.equal("it has no state", client.payloads(f"{DEVICE}/siren"), [])
    checks.equal("and no read reached it", max(address + count for _, address, count in slave.requests(3)), 3)
    checks.equal("the serial number was read once", slave.requests(4).count((4, 11, 1)), 1)


def forms_on(program: Sequence[object], checks: Checks, folder: Path) -> None:
    with (
        Cable(folder),
        Slave(folder, program, INPUTS) as slave,
        Mosquitto(folder) as broker,
        Client(broker.port, f"{DEVICE}/#") as client,
        Gateway.run(folder, broker.url, CONFIG) as gateway,
    ):
        client.wait_for(f"{DEVICE}/availability", "online")
        readings(checks, client, gateway)
        counter(checks, client)
        commands(checks, client, slave)


def forms_on_pymodbus(checks: Checks, folder: Path) -> None:
    forms_on(pymodbus_slave(), checks, folder)


def forms_on_libmodbus(checks: Checks, folder: Path) -> None:
    forms_on(libmodbus_slave(folder), checks, folder)
