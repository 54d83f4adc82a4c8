"""An inverter that reads its meter, as a TCP serial server on their line shows it."""

import socketserver
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from support.gateway import Gateway
from support.modbus import READ, Slave, with_crc
from support.mosquitto import Mosquitto
from support.process import LOOPBACK

METER, ABSENT = 1, 9
READS = [(METER, 0, 20), (METER, 342, 4), (ABSENT, 100, 1)]
"""The unit, address and count of each."""
CONFIG = """
[bus.inverter]
port = "tcp://{host}:{port}"
protocol = "modbus"
listen_only = true

[device.meter]
bus = "inverter"
address = 1
register.voltage = {{ address = 0, type = "f32", unit = "V", precision = 1 }}
register.relay = {{ address = 4, type = "bool", writable = true }}
"""


class Inverter(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, meter: Slave) -> None:
        super().__init__((LOOPBACK, 0), _Connection)
        self.meter = meter


class _Connection(socketserver.StreamRequestHandler):
    server: Inverter

    def handle(self) -> None:
        try:
            while True:
                for unit, address, count in READS:
                    request = with_crc(struct.pack(">BBHH", unit, READ, address, count))
                    reply = with_crc(self.server.meter.answer(request)) if unit == METER else b""
                    self.wfile.write(request + reply)
                    time.sleep(0.15)
        except ConnectionError:
            pass  # the gateway has stopped


@contextmanager
def listening_gateway(folder: Path) -> Iterator[tuple[Gateway, Inverter]]:
    with Slave() as meter, Inverter(meter) as inverter, Mosquitto(folder) as broker:
        meter.store(0, struct.pack(">f", 231.4))
        threading.Thread(target=inverter.serve_forever, daemon=True).start()
        config = CONFIG.format(host=LOOPBACK, port=inverter.server_address[1])
        with Gateway.run(folder, broker.url, config) as gateway:
            yield gateway, inverter
        inverter.shutdown()
