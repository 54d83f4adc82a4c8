"""Debian's Mosquitto."""

import getpass
from pathlib import Path

from .process import LOOPBACK, Process, free_port, is_listening


class Mosquitto(Process):
    """A broker that keeps nothing through a restart. `settings` are the lines after its listener."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        config = folder / f"mosquitto-{self.port}.conf"
        self.config_file = config
        # Started by root, it would otherwise become a user that cannot read the folder.
        general = f"user {getpass.getuser()}\nset_tcp_nodelay true\nmax_queued_messages 0\n"
        config.write_text(f"{general}listener {self.port} {LOOPBACK}\n{settings}\n")
        super().__init__(["mosquitto", "-c", config], config.with_suffix(".log"))

    def is_ready(self) -> bool:
        return is_listening(self.port)

    def restart_with(self, old: str, new: str) -> None:
        """Replaces a setting. Mosquitto 2.0.11 takes up only some of them at a reload."""
        self.stop()
        self.config_file.write_text(self.config_file.read_text().replace(old, new))
        self.start()
