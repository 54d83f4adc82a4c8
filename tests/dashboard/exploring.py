"""The explorer: from unknown registers to entities and a template."""

import struct
import subprocess
import tomllib
from pathlib import Path

from browser import dashboard
from support.checks import Checks
from support.gateway import BINARY
from tables import HOSTILE, change, set_up_gateway, table

VOLTAGE, TEMPERATURE, FROST = 100, 103, 105
SET_HIDDEN = """hidden => {
    Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
}"""
USER_OF_TEMPLATE = """
[bus.line]
port = "/dev/ttyUSB0"
protocol = "modbus"

[device.another]
bus = "line"
address = 1
template = "probe.toml"
"""


def exploring_registers(checks: Checks, folder: Path) -> None:
    with set_up_gateway(folder) as (gateway, slave), dashboard(checks, gateway) as board:
        page, keys = board.page, board.page.keyboard
        slave.store(VOLTAGE, struct.pack(">f", 231.4))
        slave.store(TEMPERATURE, struct.pack(">h", -52))
        change(gateway, "devices/probe", bus="yard", address=9, name='Probe "A"', pause="5ms")
        board.open_action("probe", "Explore")
        explorer, form = board.dialog("Explore"), board.dialog("Make an entity")
        explorer.get_by_label("Kind of register").select_option("input")
        board.shows("a refused read says so", explorer.get_by_role("alert"), "Try fewer registers")
        explorer.get_by_label("Kind of register").select_option("holding")
        explorer.get_by_label("From address").fill("0x64")
        voltage = explorer.locator(f'[data-reading="{VOLTAGE} f32 abcd"]')
        board.shows("two words are shown as a float", voltage, "231.4")
        board.shows("and one as signed", explorer.locator(f'[data-reading="{TEMPERATURE} i16"]'), "-52")
        slave.store(VOLTAGE, struct.pack(">f", 229.9))
        board.shows("the readings are live", voltage, "229.9")

        voltage.click()
        form.get_by_label("Name").fill(HOSTILE)
        form.get_by_label("What it measures").select_option("voltage")
        board.shows("a class brings its unit", form, "It would show 229.9 V")
        form.get_by_role("button", name="Add").click()
        board.shows("a clicked reading becomes an entity", explorer.locator(".made"), HOSTILE)
        board.has_focus("and the focus returns to it", voltage)
        for key in ["ArrowDown"] * 3 + ["ArrowLeft"]:
            keys.press(key)
        board.has_focus("the arrow keys move in the table", explorer.locator(f'[data-reading="{TEMPERATURE} i16"]'))

        explorer.get_by_label("Look for a value").fill("-5.2")
        board.shows("a value from the device's display is found", explorer.locator(".matches"), "address 103 as i16")
        board.photograph_all("explorer")
        keys.press("Tab")
        keys.press("Enter")
        keys.type("Water")
        form.get_by_label("What it measures").select_option("temperature")
        board.shows("with its scale", form, "It would show -5.2 °C")
        board.photograph_all("register-form")
        form.get_by_role("button", name="Add").click()
        board.shows("and is added", explorer.locator(".made"), "Water")

        slave.registers[FROST] = 15
        board.shows(
            "a temperature above 0 reads as a whole number", explorer.locator(f'[data-reading="{FROST} u16"]'), "15"
        )
        explorer.locator(f'[data-reading="{FROST} u16"]').click()
        keys.type("Frost")
        form.get_by_label("What it measures").select_option("temperature")
        form.get_by_role("button", name="Add").click()
        form.wait_for(state="detached")
        checks.equal(
            "but gets a sign, for the winter", table(gateway, "devices/probe")["register"]["frost"]["type"], "i16"
        )

        with page.expect_download() as download:
            explorer.get_by_role("button", name="Save as a template").click()
        template = folder / download.value.suggested_filename
        download.value.save_as(template)
        saved = {"model": 'Probe "A"', "pause": "5ms", "register": table(gateway, "devices/probe")["register"]}
        checks.equal("the template has the device's registers", tomllib.loads(template.read_text()), saved)
        config = folder / "another.toml"
        config.write_text(USER_OF_TEMPLATE)
        verdict = subprocess.run([BINARY, "check", "--config", config], capture_output=True, text=True)
        checks.that("and `check` accepts it", verdict.returncode == 0, verdict.stderr)

        reads: list[str] = []
        page.on("request", lambda request: reads.append(request.url) if "read_registers" in request.url else None)

        def reads_in_two_periods() -> int:
            page.wait_for_timeout(100)
            reads.clear()
            page.wait_for_timeout(2000)
            return len(reads)

        page.evaluate(SET_HIDDEN, True)
        checks.equal("a hidden page reads nothing", reads_in_two_periods(), 0)
        with page.expect_request("**/read_registers"):
            page.evaluate(SET_HIDDEN, False)
        keys.press("Escape")
        checks.equal("nor does a closed explorer", reads_in_two_periods(), 0)
        checks.equal("it has written nothing", slave.writes, [])
        checks.equal("and its reads are not listed as commands", page.locator("#happenings li").count(), 0)
        board.shows("the card has the new entity", board.entity("probe", "water"), "-5.2°C")

        page.get_by_role("link", name="Set-up").click()
        page.get_by_role("button", name='Entities: Probe "A"').click()
        page.get_by_role("button", name="Edit Water").click()
        board.dialog("Edit Water").get_by_role("button", name="Remove").click()
        board.dialog("Remove Water").get_by_role("button", name="Remove").click()
        checks.becomes("an entity can be removed again", lambda: len(table(gateway, "devices/probe")["register"]), 2)
