"""The binary as the add-on's image starts it, a broker with a password, and a browser on the sidebar page."""

import http.client
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from browser import FLAGS
from mocks import PROXY_ADDRESS, TOKEN, Ingress, Supervisor
from playwright.sync_api import Page, sync_playwright
from support.checks import PATIENCE, Checks
from support.gateway import BINARY, Gateway
from support.mosquitto import Mosquitto
from support.process import LOOPBACK

HOST = "homeassistant.test"
"""Chromium maps it to loopback. Like homeassistant.local it is no secure context, so no Sec-Fetch headers are sent."""


class AddOn(Gateway):
    def __init__(self, folder: Path, supervisor: Supervisor, env: Mapping[str, str] | None = None) -> None:
        self.data = folder / "data"
        self.data.mkdir()
        self.options = self.data / "options.json"
        self.options.write_text('{"log_level": "trace"}')
        self.client_file = folder / "client.toml"
        own = {"SUPERVISOR_TOKEN": TOKEN, "HOSTNAME": "local-bus2mqtt", "TZ": "Asia/Kathmandu"}
        own |= {"RUNTIME_DIRECTORY": str(folder / "run"), "RUST_LOG": ""}
        arguments = ["add-on", "--supervisor", supervisor.url, "--ingress-peer", PROXY_ADDRESS, "--data", self.data]
        super().__init__(folder, [*arguments, "--client-file", self.client_file], own | dict(env or {}))
        self.command += ["--listen", self.http_address, "--config", str(self.config_file)]

    def broker_status(self) -> dict[str, Any]:
        status: dict[str, Any] = self.api("/health")["broker"]
        return status

    def says(self, words: str) -> bool:
        """Whether /health gives this as the reason why the broker is not connected."""
        return words in (self.broker_status()["error"] or "")

    def client(self, *arguments: str) -> str:
        command = [str(BINARY), *arguments, "--config", str(self.client_file)]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout


def status_for(source: str, gateway: Gateway, path: str, token: str = "") -> int:
    """The status that a client at the address `source` gets."""
    connection = http.client.HTTPConnection(LOOPBACK, gateway.http_port, PATIENCE, (source, 0))
    headers = {"Host": HOST} | ({"Authorization": f"Bearer {token}"} if token else {})
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def broker_with(folder: Path, login: tuple[str, str]) -> Mosquitto:
    passwords = folder / f"passwords-{login[0]}"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, *login], check=True)
    return Mosquitto(folder, f"password_file {passwords}")


@contextmanager
def sidebar(checks: Checks, ingress: Ingress) -> Iterator[Page]:
    errors: list[str] = []
    lost: list[str] = []
    with sync_playwright() as playwright:
        flags = [*FLAGS, f"--host-resolver-rules=MAP {HOST} {LOOPBACK}, MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.on("pageerror", lambda error: errors.append(str(error)))
        is_violation = re.compile("Content Security Policy|X-Frame-Options").search
        page.on("console", lambda message: errors.append(message.text) if is_violation(message.text) else None)
        page.on("response", lambda response: lost.append(response.url) if response.status == 404 else None)
        page.goto(f"http://{HOST}:{ingress.server_port}/")
        yield page
        checks.equal("the page asked for nothing outside its prefix", lost, [])
        checks.equal("the page had no script error and broke no rule of its policy", errors, [])
        browser.close()
