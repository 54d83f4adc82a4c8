"""Stand-ins for the Supervisor's API and for Home Assistant's ingress proxy, on loopback."""

import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Literal, Self

from support.process import LOOPBACK

TOKEN = "token-of-the-mock-supervisor"
PROXY_ADDRESS = "127.0.0.2"
PREFIX = "/api/hassio_ingress/Zx9-k_2"


class _Server(ThreadingHTTPServer):
    """Serves inside a `with` block."""

    request_queue_size = 64

    def __init__(self, handler: type[BaseHTTPRequestHandler]) -> None:
        super().__init__((LOOPBACK, 0), handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def answer(self, status: int, content_type: str, body: str, cookie: str = "") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body.encode())))
        if cookie:
            self.send_header("Set-Cookie", cookie)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, format: str, *args: object) -> None:
        pass


class Supervisor(_Server):
    def __init__(self) -> None:
        super().__init__(_SupervisorHandler)
        self.broker: dict[str, object] | None = None
        self.state: Literal["running", "restarting", "hanging"] = "running"
        self.request_count = 0

    def offer(self, port: int, login: tuple[str, str]) -> None:
        self.broker = {"host": LOOPBACK, "port": port, "ssl": False, "username": login[0], "password": login[1]}
        self.broker |= {"protocol": "3.1.1", "addon": "core_mosquitto"}


class _SupervisorHandler(_Handler):
    server: Supervisor

    def do_GET(self) -> None:
        self.server.request_count += 1
        if self.server.state == "restarting":
            return
        if self.server.state == "hanging":
            self.rfile.read()  # until the client gives up
        elif self.headers["Authorization"] != f"Bearer {TOKEN}":
            self.answer(401, "text/plain", "401: Unauthorized")
        elif self.path != "/services/mqtt":
            self.answer(404, "text/plain", "404: Not Found")
        elif self.server.broker is None:
            self.answer(400, "application/json", json.dumps({"result": "error", "message": "Service not enabled"}))
        else:
            self.answer(200, "application/json", json.dumps({"result": "ok", "data": self.server.broker}))


class Ingress(_Server):
    """Its page at / signs the browser in, and shows the add-on in a frame. /empty is a page with nothing on it."""

    def __init__(self, add_on_port: int) -> None:
        super().__init__(_IngressHandler)
        self.add_on_port = add_on_port
        self.passed_on: list[tuple[str, str, int]] = []
        """The method, path and status of each request that reached the add-on."""


class _IngressHandler(_Handler):
    server: Ingress

    def handle_any(self) -> None:
        if self.path == "/":
            frame = f'<iframe src="{PREFIX}/" style="width: 100%; height: 95vh; border: 0"></iframe>'
            self.answer(200, "text/html", frame, "ingress_session=1; Path=/api/hassio_ingress/; SameSite=Strict")
        elif self.path in ("/empty", "/favicon.ico"):
            self.answer(200, "text/html", "")
        elif not self.path.startswith(f"{PREFIX}/"):
            self.answer(404, "text/plain", "404: Not Found")
        elif "ingress_session=1" not in self.headers.get("Cookie", ""):
            self.answer(401, "text/plain", "401: Unauthorized")
        else:
            self.pass_on(self.path.removeprefix(PREFIX))

    do_GET = do_PUT = do_POST = do_PATCH = do_DELETE = handle_any

    def pass_on(self, path: str) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = dict(self.headers) | {"X-Ingress-Path": PREFIX, "X-Forwarded-For": self.client_address[0]}
        add_on = http.client.HTTPConnection(LOOPBACK, self.server.add_on_port, source_address=(PROXY_ADDRESS, 0))
        try:
            add_on.request(self.command, path, body or None, headers)
            response = add_on.getresponse()
        except OSError:
            self.answer(502, "text/plain", "502: Bad Gateway")
            return
        self.server.passed_on.append((self.command, path, response.status))
        self.send_response(response.status)
        for name, value in response.getheaders():
            if name.lower() not in ("transfer-encoding", "connection", "date", "referrer-policy"):
                self.send_header(name, value)
        self.send_header("Referrer-Policy", "no-referrer")  # as Home Assistant sets it on every answer
        self.end_headers()
        try:
            while chunk := response.read1():
                self.wfile.write(chunk)
        except (OSError, http.client.IncompleteRead):
            pass  # one side has left an event stream
        add_on.close()
