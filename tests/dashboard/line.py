"""A gateway with nothing set up, and a simulated line that it lists as a USB adapter."""

from pathlib import Path

from support.gateway import BINARY, Gateway
from support.process import Process

ADAPTER = "usb-1a86_USB_Serial-if00-port0"
SETUP_ON = "[http]\nsetup = true\n"


class Line(Process):
    """`devices` are the arguments of `bus2mqtt simulate`."""

    def __init__(self, folder: Path, *devices: str) -> None:
        self.port = links_folder(folder) / ADAPTER
        super().__init__([BINARY, "simulate", *devices, "--port", self.port], folder / "line.log")

    def is_ready(self) -> bool:
        return self.port.exists()


def links_folder(folder: Path) -> Path:
    links = folder / "by-id"
    links.mkdir(exist_ok=True)
    return links


def empty_gateway(folder: Path, broker_url: str, config: str = SETUP_ON) -> Gateway:
    return Gateway.run(folder, broker_url, config, {"BUS2MQTT_SERIAL_LINKS": str(links_folder(folder))})
