"""A Modbus RTU device behind a TCP port, whose registers a test can see and change."""

import socketserver
import struct
import threading
from collections import defaultdict
from typing import Self

from .process import LOOPBACK

READ, WRITE_ONE, WRITE_MANY = 3, 6, 16


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + struct.pack("<H", crc)


class Slave(socketserver.ThreadingTCPServer):
    """Answers at every address, inside a `with` block. It has holding registers only, all 0 at first."""

    daemon_threads = True

    def __init__(self, address: str = LOOPBACK) -> None:
        super().__init__((address, 0), _Connection)
        self.port_url = f"tcp://{address}:{self.server_address[1]}"
        self.registers: defaultdict[int, int] = defaultdict(int)
        self.writes: list[tuple[int, int]] = []
        """Each register that was written, with its value."""

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def store(self, first: int, data: bytes) -> None:
        values = struct.unpack(f">{len(data) // 2}H", data)
        self.registers.update(enumerate(values, first))

    def answer(self, request: bytes) -> bytes:
        unit, function, first, count = struct.unpack(">BBHH", request[:6])
        if function == READ:
            values = [self.registers[first + offset] for offset in range(count)]
            return struct.pack(f">BBB{count}H", unit, function, 2 * count, *values)
        if function not in (WRITE_ONE, WRITE_MANY):
            return bytes([unit, function | 0x80, 1])
        data = request[4:6] if function == WRITE_ONE else request[7:-2]
        self.store(first, data)
        self.writes += [(at, self.registers[at]) for at in range(first, first + len(data) // 2)]
        return request[:6]


class _Connection(socketserver.StreamRequestHandler):
    server: Slave

    def handle(self) -> None:
        try:
            while len(request := self.rfile.read(8)) == 8:
                if request[1] == WRITE_MANY:
                    request += self.rfile.read(request[6] + 1)
                if with_crc(request[:-2]) == request:
                    self.wfile.write(with_crc(self.server.answer(request)))
        except ConnectionError:
            pass  # the gateway was killed
