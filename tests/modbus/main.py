"""Start it with ./run."""

import os
import signal
from collections.abc import Sequence
from pathlib import Path

from forms import forms_on_libmodbus, forms_on_pymodbus
from layout import BITS, CASES, LAST, WORDS, registers
from rig import CONFIG_HEAD, DEVICE, HERE, UNIT, Cable, Slave, call, held, libmodbus_slave, pymodbus_slave
from share import share_with_libmodbus, share_with_pymodbus
from shared_line import SharedLine
from support.checks import Checks, run, wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client
from support.process import Process
from tcp import Server, is_found_by_a_scan

CONFIG = f"""
{CONFIG_HEAD}

[device.dev.register]
{registers()}
last = {{ address = {LAST}, table = "input" }}
missing = {{ address = {LAST + 1}, table = "input" }}
missing_output = {{ address = 5000, writable = true }}
limited = {{ address = {LAST}, writable = true, max = 100, write_function = 16 }}
"""


def reads(checks: Checks, client: Client, slave: Slave) -> None:
    for case in CASES:
        checks.equal(f"{case.name} is read", client.payloads(f"{DEVICE}/in_{case.name}"), [case.payload])
    bits = [client.latest.get(f"{DEVICE}/discrete_{at}") for at in range(len(BITS))]
    checks.equal("discrete inputs are read", bits, ["ON" if bit == "1" else "OFF" for bit in BITS])
    checks.equal("the bits of a table are one read", set(slave.requests(1, 2)), {(1, 0, 16), (2, 0, 16)})
    checks.equal("neighbouring registers are one read", set(slave.requests(3)), {(3, 0, LAST + 1), (3, 5000, 1)})
    checks.equal("read_registers gives raw numbers", held(client, "input", 0, len(WORDS)), WORDS)
    checks.equal("nothing is written unasked", slave.requests(5, 6, 15, 16), [])


def split_read(checks: Checks, client: Client, slave: Slave) -> None:
    checks.equal("a register past the end has no value", client.payloads(f"{DEVICE}/missing"), ["None"])
    checks.equal("its neighbour has", client.payloads(f"{DEVICE}/last"), ["777"])
    wait_for("three more polls", lambda: slave.requests(4).count((4, LAST + 1, 1)) > 3)
    checks.equal("the refused read is not made again", slave.requests(4).count((4, 0, LAST + 2)), 1)


def writes(checks: Checks, client: Client, slave: Slave) -> None:
    for case in CASES:
        result = client.command(f"{DEVICE}/out_{case.name}/set", case.payload)
        words = held(client, "holding", case.address, len(case.words))
        found = (result["ok"], words, client.latest.get(f"{DEVICE}/out_{case.name}"))
        checks.equal(f"{case.name} is written", found, (True, case.words, case.payload))
    functions = [6 if len(case.words) == 1 else 16 for case in CASES]
    checks.equal("each took one write, by its size", [request[0] for request in slave.requests(6, 16)], functions)

    flag = CASES[-1].address
    call(client, "write_registers", address=flag, values=[0xFFFF], confirm=True)
    client.command(f"{DEVICE}/out_flag/set", "OFF")
    checks.equal("a flag leaves the other bits alone", held(client, "holding", flag, 1), [0xFDFF])

    result = client.command(f"{DEVICE}/limited/set", "100")
    checks.equal("write_function = 16 is obeyed", (result["ok"], slave.requests(6, 16)[-1]), (True, (16, LAST, 1)))
    before = slave.requests(6, 16)
    result = client.command(f"{DEVICE}/limited/set", "101")
    checks.equal("a value over max is not sent", (result["error"], slave.requests(6, 16)), ("invalid", before))


def coils(checks: Checks, client: Client, slave: Slave) -> None:
    result = client.command(f"{DEVICE}/coil_9/set", "ON")
    checks.equal("a coil is written with function 5", (result["ok"], slave.requests(5)), (True, [(5, 9, 0xFF00)]))
    checks.equal("and no other with it", held(client, "coil", 0, 16), [int(at == 9) for at in range(16)])
    values = [int(bit) for bit in BITS[:11]]
    result = call(client, "write_registers", table="coil", address=2, values=values, confirm=True)
    checks.equal("several take function 15", (result["ok"], slave.requests(15)), (True, [(15, 2, 11)]))
    states = ["ON" if bit else "OFF" for bit in [0, 0, *values, 0, 0, 0]]
    checks.becomes("and are published", lambda: [client.latest.get(f"{DEVICE}/coil_{at}") for at in range(16)], states)


def exceptions(checks: Checks, client: Client) -> None:
    for claim, result in [
        ("a command", client.command(f"{DEVICE}/missing_output/set", "1")),
        ("read_registers", call(client, "read_registers", address=6000)),
        ("write_registers", call(client, "write_registers", address=6000, values=[1, 2], confirm=True)),
    ]:
        is_named = result.get("error") == "refused" and "illegal data address" in result["message"]
        checks.that(f"{claim} passes on the slave's exception", is_named, result)
    states = client.payloads(f"{DEVICE}/availability")
    checks.that("the device stayed online", "offline" not in states[states.index("online") :], states)


def every_function(checks: Checks, client: Client, slave: Slave) -> None:
    client.wait_for(f"{DEVICE}/availability", "online")
    reads(checks, client, slave)
    split_read(checks, client, slave)
    writes(checks, client, slave)
    coils(checks, client, slave)
    exceptions(checks, client)


def against(program: Sequence[object], checks: Checks, folder: Path) -> None:
    with (
        Cable(folder),
        Slave(folder, program, WORDS) as slave,
        Mosquitto(folder) as broker,
        Client(broker.port, f"{DEVICE}/#") as client,
        Gateway.run(folder, broker.url, CONFIG),
    ):
        every_function(checks, client, slave)


def against_server(program: Sequence[object], checks: Checks, folder: Path) -> None:
    with Server(folder, program) as server, Mosquitto(folder) as broker, Client(broker.port, f"{DEVICE}/#") as client:
        with Gateway.run(folder, broker.url, server.in_place_of_the_cable(CONFIG)):
            every_function(checks, client, server)
            server.stop()
            availability = f"{DEVICE}/availability"
            checks.becomes("without its server it goes offline", lambda: client.latest[availability], "offline")
            server.start()
            checks.becomes("and comes back with it", lambda: client.latest[availability], "online")
        is_found_by_a_scan(checks, server)


def tcp_of_pymodbus(checks: Checks, folder: Path) -> None:
    against_server(pymodbus_slave(), checks, folder)


def tcp_of_libmodbus(checks: Checks, folder: Path) -> None:
    against_server(libmodbus_slave(folder), checks, folder)


def against_pymodbus(checks: Checks, folder: Path) -> None:
    against(pymodbus_slave(), checks, folder)


def against_libmodbus(checks: Checks, folder: Path) -> None:
    against(libmodbus_slave(folder), checks, folder)


class Master(Process):
    """pymodbus, which reads every table of the slave five times a second."""

    def __init__(self, folder: Path) -> None:
        program = [os.environ["PYMODBUS_PYTHON"], HERE / "pymodbus_master.py"]
        super().__init__([*program, folder / "master-end", UNIT, len(BITS), LAST], folder / "master.log")

    def is_ready(self) -> bool:
        return "ready" in self.log()


def overheard_values(checks: Checks, client: Client, gateway: Gateway) -> None:
    problems = wait_for("the last read of a round, which is refused", lambda: gateway.api("/health")["problems"])
    checks.that("a refused register is named", "missing_output has no value" in problems[0], problems)
    client.wait_for(f"{DEVICE}/last", "777")
    for case in CASES:
        # The device is online from its first read, and the rest is None until the master gets to it.
        payloads = set(client.payloads(f"{DEVICE}/in_{case.name}")) - {"None"}
        checks.equal(f"{case.name} is overheard", payloads, {case.payload})
    bits = [client.latest.get(f"{DEVICE}/discrete_{at}") for at in range(len(BITS))]
    checks.equal("discrete inputs are overheard", bits, ["ON" if bit == "1" else "OFF" for bit in BITS])
    checks.equal("coils are overheard", client.latest.get(f"{DEVICE}/coil_3"), "OFF")
    checks.becomes("what the master wrote shows once it reads it", lambda: client.latest.get(f"{DEVICE}/limited"), "42")

    listed = gateway.api("/api/buses/line/registers")["reads"]
    inputs = [read["words"] for read in listed if read["table"] == "input"]
    checks.equal("the API lists the words that pass by", inputs, [WORDS])
    checks.equal("and the exception", [read["failure"] for read in listed if read["failure"]], ["illegal data address"])


def listening_to_pymodbus(checks: Checks, folder: Path) -> None:
    config = CONFIG.replace('timeout = "2s"', 'timeout = "2s"\nlisten_only = true')
    with (
        SharedLine(folder, "gateway-end", "master-end", "slave-end") as line,
        Slave(folder, pymodbus_slave(), WORDS),
        Mosquitto(folder) as broker,
        Client(broker.port, f"{DEVICE}/#", "homeassistant/#") as client,
    ):
        with Gateway.run(folder, broker.url, config) as gateway:
            with Master(folder):
                overheard_values(checks, client, gateway)
                for result in [client.command(f"{DEVICE}/coil_3/set", "ON"), call(client, "read_registers", address=0)]:
                    is_refused = result.get("error") == "refused" and "listen_only" in result["message"]
                    checks.that(f"{result['command']} is refused, with the cause", is_refused, result)
                [discovery] = [text for topic, text in dict(client.latest).items() if topic.endswith("dev/config")]
                is_read_only = "state_topic" in discovery and "command_topic" not in discovery
                checks.that("Home Assistant is offered nothing to set", is_read_only, discovery)

                gateway.config_file.write_text(f"{config}added = {{ address = {LAST}, bit = 1 }}\n")
                gateway.send_signal(signal.SIGHUP)
                checks.becomes("a reload adds a register", lambda: client.latest.get(f"{DEVICE}/added"), "ON")
            availability = f"{DEVICE}/availability"
            checks.becomes("without its master it goes offline", lambda: client.latest[availability], "offline")
            reason = gateway.api("/api/devices/dev")["reason"]
            checks.that("and the reason is the silence", "no traffic at all" in reason, reason)
        checks.equal("the gateway sent nothing, from its start to its stop", line.bytes_from["gateway-end"], 0)
        checks.that("while the master did", line.bytes_from["master-end"] > 0)


run(
    against_pymodbus,
    against_libmodbus,
    tcp_of_pymodbus,
    tcp_of_libmodbus,
    forms_on_pymodbus,
    forms_on_libmodbus,
    listening_to_pymodbus,
    share_with_pymodbus,
    share_with_libmodbus,
)
