"""From an empty configuration to Home Assistant, with the mouse. Start it with ./run."""

import sys
import time
from pathlib import Path

from browser import Dashboard, dashboard
from hass import HomeAssistant
from line import ADAPTER, SETUP_ON, Line, empty_gateway
from playwright.sync_api import Locator, Route
from support.checks import Checks, run
from support.gateway import ROOT, Gateway
from support.mosquitto import Mosquitto

MAX_CLICKS = 15
MAX_SECONDS = 90
# Until it is given an address, the sensor has the meter's, and both answer there.
DEVICES = ["modbus", "--model", "meter", "--with", "modbus:coils@2", "--with", "bhm:co2"]
NAMES = ["Air sensor", "Energy meter", "Relay board"]
MARGIN = 14
"""Around a picture's subject, in pixels."""
PLAIN_BACKDROP = "dialog::backdrop { background: var(--page) !important; }"
TAKES_PICTURES = "pictures" in sys.argv
if "newer-firmware" in sys.argv:
    sys.argv.remove("newer-firmware")
    DEVICES.append("--newer-firmware")


class User:
    """Goes to every field with the mouse, never with Tab, and counts the clicks."""

    def __init__(self, board: Dashboard) -> None:
        self.board = board
        self.clicks = 0

    def click(self, target: Locator) -> None:
        target.click()
        self.clicks += 1

    def type(self, field: Locator, text: str) -> None:
        if not field.evaluate("it => it === document.activeElement"):
            self.click(field)
        self.board.page.keyboard.type(text)

    def choose(self, choices: Locator, text: str) -> None:
        """One click opens the list and one picks. The open list is the browser's own, and no test can click in it."""
        choices.select_option(label=text)
        self.clicks += 2

    def take_picture(self, name: str, subject: Locator) -> None:
        if not TAKES_PICTURES:
            return
        box = subject.bounding_box()
        assert box
        box["x"] -= MARGIN
        box["y"] -= MARGIN
        box["width"] += 2 * MARGIN
        box["height"] += 2 * MARGIN
        self.board.page.screenshot(path=ROOT / f"docs/images/{name}.png", clip=box, animations="disabled")


def add_the_devices(user: User) -> None:
    board = user.board
    welcome = board.page.locator("#welcome")
    scan = welcome.get_by_role("button", name=f"Scan {ADAPTER}")
    scan.wait_for()
    user.take_picture("welcome", welcome)
    user.click(scan)

    found = board.dialog("Found")
    found.wait_for(timeout=MAX_SECONDS * 1000)
    board.shows("one scan finds all three", found, "Found 3 devices")
    for words, name in zip(["CO2", "SDM120", "Waveshare"], NAMES):
        user.type(found.get_by_role("group", name=words).get_by_label("Name"), name)
    user.type(found.get_by_label("Area"), "Greenhouse")
    user.take_picture("found", found)
    user.click(found.get_by_role("button", name="Add"))


def add_the_fan(user: User) -> None:
    board = user.board
    user.click(board.dialog("Added").get_by_role("button", name="Add a control"))
    form = board.dialog("Add a control")
    user.type(form.get_by_label("Name"), "Fan")
    user.choose(form.get_by_label("What it switches"), "Relay 1 of Relay board")
    user.choose(form.get_by_label("Sensor", exact=True), "Temperature of Air sensor")
    user.type(form.get_by_label("This value"), "28")
    user.type(form.get_by_label("Margin"), "2")
    user.click(form.get_by_label("Switch on, as for a fan"))
    user.take_picture("control", form)
    user.click(form.get_by_role("button", name="Save"))


def working_devices(hass: HomeAssistant) -> dict[str, str | None]:
    """The area of each device that shows a value, by the device's name."""
    shown = [
        "sensor.bus2mqtt_energy_meter_voltage",
        "switch.bus2mqtt_relay_board_relay_1",
        "sensor.bus2mqtt_air_sensor_temperature",
        "sensor.bus2mqtt_fan_status",
    ]
    lookups = (f"[device_attr('{it}', 'name'), area_name('{it}')] if has_value('{it}') else none" for it in shown)
    return dict(filter(None, hass.evaluate(f"[{', '.join(lookups)}]")))


def hide_other_ports(route: Route) -> None:
    """Keeps the ports of the machine that runs this out of the manual."""
    route.fulfill(json=[port for port in route.fetch().json() if port["port"].endswith(ADAPTER)])


def from_the_cable_to_home_assistant(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        HomeAssistant(folder, broker.port) as hass,
        empty_gateway(folder, broker.url) as gateway,
        Line(folder, *DEVICES),
        dashboard(checks, gateway, size=(1100, 860)) as board,
    ):
        if TAKES_PICTURES:
            board.page.route("**/api/setup/ports", hide_other_ports)
            board.page.reload()
            board.page.evaluate("rule => document.styleSheets[0].insertRule(rule)", PLAIN_BACKDROP)
        user = User(board)
        started = time.monotonic()
        add_the_devices(user)
        add_the_fan(user)
        expected = dict.fromkeys(NAMES, "Greenhouse") | {"Fan": None}
        checks.becomes("Home Assistant has each under its name, with values", lambda: working_devices(hass), expected)
        seconds = time.monotonic() - started
        checks.that(f"it took {user.clicks} clicks, of at most {MAX_CLICKS}", user.clicks <= MAX_CLICKS)
        checks.that(f"and {seconds:.0f} s, of at most {MAX_SECONDS}", seconds <= MAX_SECONDS)
        checks.equal("and no edit of the configuration", gateway.config_file.read_text(), SETUP_ON)

        voltage = hass.entity("sensor.bus2mqtt_energy_meter_voltage")
        checks.that("the meter has its template", 220 < float(voltage.state) < 240, voltage)
        relay = "switch.bus2mqtt_relay_board_relay_1"
        for threshold, state in [(5, "on"), (45, "off")]:
            hass.call("number.bus2mqtt_fan_threshold", "set_value", value=threshold)
            checks.becomes(
                f"a threshold of {threshold} °C switches the fan {state}", lambda: hass.entity(relay).state, state
            )
        hass.call("number.bus2mqtt_fan_threshold", "set_value", value=28)

        if TAKES_PICTURES:
            board.page.get_by_role("link", name="Set-up").click()
            board.page.locator("#toasts p").wait_for(state="detached")
            user.take_picture("set-up", board.page.locator("#setup-view"))
        hass.stop()
        checks.equal("Home Assistant has no complaint", hass.complaints(), [])


def pictures_of_the_demo(checks: Checks, folder: Path) -> None:
    with Mosquitto(folder) as broker, Gateway.demo(folder, broker.url) as gateway:
        with dashboard(checks, gateway, size=(1440, 1090)) as board:
            board.page.wait_for_timeout(45_000)  # for the plots to have something to show
            board.page.screenshot(path=ROOT / "docs/dashboard.png", animations="disabled")


if TAKES_PICTURES:
    sys.argv.remove("pictures")
    run(from_the_cable_to_home_assistant, pictures_of_the_demo)
run(from_the_cable_to_home_assistant)
