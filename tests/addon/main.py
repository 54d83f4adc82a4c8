"""What the user of the add-on sees, from its first start on."""

import re
import signal
from pathlib import Path

from browser import Dashboard
from mocks import PREFIX, PROXY_ADDRESS, TOKEN, Ingress, Supervisor
from playwright.sync_api import Page
from rig import HOST, AddOn, broker_with, sidebar, status_for
from support.checks import Checks, run, wait_for
from support.gateway import Gateway
from support.modbus import Slave
from support.mqtt import Client
from support.process import LOOPBACK

LEVEL, PUMP = 0, 2
LOGIN = ("addons", "first-password")
NEW_LOGIN = ("addons-2", "second-password")
TANK = """
[bus.yard]
port = "{port}"
protocol = "modbus"
baud = 9600

[device.tank]
bus = "yard"
address = 1
poll = "200ms"
register.level = {{ address = 0, scale = 0.1, unit = "%" }}
register.pump = {{ address = 2, bit = 0, writable = true }}
"""
MINUTES = re.compile(r"T\d\d:(\d\d)")
SEND = """([url, method, body, mode]) =>
    fetch(url, { method, body: JSON.stringify(body), mode, credentials: "include" }).then((answer) => answer.status)"""


def from_an_empty_add_on_to_a_switch_in_the_sidebar(checks: Checks, folder: Path) -> None:
    with (
        Supervisor() as supervisor,
        Slave() as tank,
        broker_with(folder, LOGIN) as broker,
        AddOn(folder, supervisor) as add_on,
        Ingress(add_on.http_port) as ingress,
        sidebar(checks, ingress) as page,
        Client(broker.port, login=LOGIN) as client,
    ):
        frame = page.frames[1]
        board = Dashboard(checks, frame)  # type: ignore[arg-type]  # a frame finds elements as a page does
        advice = "install and start the Mosquitto broker add-on"
        board.shows("with no file and no broker, the framed page says what to install", "#notices", advice)
        checks.that("and so does /health", add_on.says(advice), add_on.broker_status())
        checks.equal("the page is no secure context", frame.evaluate("isSecureContext"), False)
        supervisor.offer(broker.port, LOGIN)
        board.shows("a broker that comes later is found", "#summary", "Broker connected")

        tank.registers[LEVEL] = 425
        registers = {"level": {"address": LEVEL, "scale": 0.1}, "pump": {"address": PUMP, "bit": 0, "writable": True}}
        change = {
            "buses": {"yard": {"port": tank.port_url, "protocol": "modbus", "baud": 9600}},
            "devices": {"tank": {"bus": "yard", "address": 1, "poll": "200ms", "register": registers}},
        }
        status = frame.evaluate(SEND, ["api/setup", "PATCH", change, "cors"])
        checks.equal("the page may change the set-up", status, 200)
        checks.that("which is kept in /data", "tank" in (add_on.data / "setup.toml").read_text())
        level = board.entity("tank", "level")
        board.shows("the new device shows its value", level, "42.5")
        tank.registers[LEVEL] = 517
        board.shows("and follows it over the event stream", level, "51.7")
        board.entity("tank", "pump").get_by_role("switch").click()
        checks.becomes("a click reaches the device", lambda: tank.writes, [(PUMP, 1)])
        checks.becomes("and the broker", lambda: client.latest.get("bus2mqtt/tank/pump"), "ON")
        announced = wait_for("discovery", lambda: client.json("homeassistant/device/bus2mqtt_tank/config"))
        link = announced[-1]["device"].get("configuration_url")
        checks.equal("the device links to the add-on's page", link, "homeassistant://app/local_bus2mqtt")

        checks.that("a client command works", "51.7" in add_on.client("devices", "tank"), add_on.client("devices"))
        add_on.client("set", "tank", "pump", "ON", "--for", "1h")
        checks.equal("the add-on stops cleanly", add_on.stop(), 0)
        checks.equal("and ends a timed run", tank.registers[PUMP], 0)
        tank.registers[LEVEL] = 600
        add_on.start()
        board.shows("after a restart the set-up is there, and the page goes on", level, "60")
        checks.equal("the Supervisor's options are not taken for state", add_on.api("/health")["problems"], [])
        checks.equal("and stay as they were", add_on.options.read_text(), '{"log_level": "trace"}')
        checks.equal("the add-on has written no configuration file", add_on.config_file.exists(), False)
        another_page_is_refused(checks, page, ingress, tank)


def another_page_is_refused(checks: Checks, page: Page, ingress: Ingress, tank: Slave) -> None:
    """A page on another port of Home Assistant's machine gets the browser to send the user's cookie."""
    writes = list(tank.writes)
    path = "/api/devices/tank/actions/write_registers"
    url = f"http://{HOST}:{ingress.server_port}{PREFIX}{path}"
    body = {"address": PUMP, "values": [1], "confirm": True}
    with Ingress(ingress.add_on_port) as other_site:
        page.goto(f"http://{HOST}:{other_site.server_port}/empty")
        page.evaluate(SEND, [url, "POST", body, "no-cors"])
    checks.that("another page's command is refused", ("POST", path, 403) in ingress.passed_on, ingress.passed_on[-3:])
    checks.equal("and switches nothing", tank.writes, writes)
    page.goto(f"http://{HOST}:{ingress.server_port}/empty")
    checks.equal("though Home Assistant's own page may send it", page.evaluate(SEND, [url, "POST", body, "cors"]), 200)


def the_login_is_asked_for_at_each_reconnect(checks: Checks, folder: Path) -> None:
    with Supervisor() as supervisor, broker_with(folder, LOGIN) as first, broker_with(folder, NEW_LOGIN) as second:
        supervisor.offer(first.port, LOGIN)
        with AddOn(folder, supervisor) as add_on:
            connected = {"url": first.url, "connected": True, "error": None}
            checks.becomes("it logs in at the Supervisor's broker", add_on.broker_status, connected)

            supervisor.state = "restarting"
            first.stop()
            checks.becomes("a stopped broker is named", lambda: add_on.says("start the Mosquitto broker add-on"), True)
            first.start()
            checks.becomes("the last login serves while the Supervisor restarts", add_on.broker_status, connected)

            supervisor.state = "running"
            supervisor.offer(second.port, LOGIN)
            first.stop()
            checks.becomes("a refused login is named", lambda: add_on.says("login that Home Assistant gave"), True)
            supervisor.offer(second.port, NEW_LOGIN)
            connected["url"] = second.url
            checks.becomes("a new address and login are taken up", add_on.broker_status, connected)

            shown = str(add_on.api("/health"))
            add_on.stop()
            shown += add_on.log() + "".join(file.read_text() for file in add_on.data.iterdir())
            secrets = [secret for secret in (TOKEN, LOGIN[1], NEW_LOGIN[1]) if secret in shown]
            checks.equal("no password or token is in the log, /health or /data", secrets, [])


def controls_run_in_local_time_while_the_supervisor_hangs(checks: Checks, folder: Path) -> None:
    with Supervisor() as supervisor, Slave() as tank:
        supervisor.state = "hanging"
        add_on = AddOn(folder, supervisor)
        control = '[control.fill]\noutput = "tank/pump"\nsensor = "tank/level"\non_below = 10\nhysteresis = 1\n'
        control += 'without_reading = "OFF"\n[control.hourly]\noutput = "tank/lamp"\nevery = "2h"\nfor = "1h"\n'
        lamp = "register.lamp = { address = 3, bit = 0, writable = true }\n"
        add_on.config_file.write_text(TANK.format(port=tank.port_url) + lamp + control)
        add_on.options.write_text('{"log_level": "warn"}')
        with add_on:
            checks.becomes("a control switches its output", lambda: tank.registers[PUMP], 1)
            checks.equal("before the Supervisor has answered", add_on.broker_status()["error"], "connecting")
            next_change = wait_for("the next change", lambda: MINUTES.search(add_on.client("devices", "hourly")))
            checks.equal("a whole hour in Kathmandu is a quarter past in UTC", next_change[1], "15")
            checks.equal("the log has the chosen level", add_on.log_lines("INFO"), [])


def the_users_file_wins(checks: Checks, folder: Path) -> None:
    with Supervisor() as supervisor, broker_with(folder, LOGIN) as broker:
        add_on = AddOn(folder, supervisor)
        mqtt = f'[mqtt]\nurl = "{broker.url}"\nusername = "{LOGIN[0]}"\npassword = "{LOGIN[1]}"\n'
        http = '[http]\ntoken = "open"\nsetup = false\nlisten = "127.0.0.1:1"\n'
        add_on.config_file.write_text(f'state_dir = "elsewhere"\n{mqtt}{http}')
        with add_on:
            checks.becomes("its broker is used", lambda: add_on.broker_status()["connected"], True)
            checks.equal("and the Supervisor is not asked", supervisor.request_count, 0)
            checks.equal("it can turn set-up off", status_for(PROXY_ADDRESS, add_on, "/api/setup"), 403)
            statuses = [status_for(LOOPBACK, add_on, "/api/devices", token=token) for token in ("", "open")]
            checks.equal("its token lets another peer in", statuses, [401, 200])
            checks.equal("keys that cannot hold get a warning", len(add_on.log_lines("it has no effect")), 2)
            checks.equal("and state stays in /data", (folder / "elsewhere").exists(), False)

            add_on.config_file.unlink()
            add_on.send_signal(signal.SIGHUP)
            checks.becomes("once the file is gone, the Supervisor is asked", lambda: add_on.says("no broker yet"), True)
            checks.equal("and its token is void", status_for(LOOPBACK, add_on, "/api/devices", token="open"), 403)


def the_supervisors_variables_make_no_add_on(checks: Checks, folder: Path) -> None:
    env = {"SUPERVISOR_TOKEN": TOKEN, "HASSIO_TOKEN": TOKEN, "HOSTNAME": "local-bus2mqtt"}
    with broker_with(folder, LOGIN) as broker, Gateway.run(folder, broker.url, "[http]", env) as gateway:
        checks.equal("`run` refuses the proxy", status_for(PROXY_ADDRESS, gateway, "/api/devices"), 403)


run(
    from_an_empty_add_on_to_a_switch_in_the_sidebar,
    the_login_is_asked_for_at_each_reconnect,
    controls_run_in_local_time_while_the_supervisor_hangs,
    the_users_file_wins,
    the_supervisors_variables_make_no_add_on,
)
