"""Adding devices: an empty gateway, scans, and adding by hand."""

import signal
import socket
from pathlib import Path

from browser import Dashboard, dashboard
from line import ADAPTER, SETUP_ON, Line, empty_gateway
from playwright.sync_api import Locator
from support.checks import Checks
from support.modbus import Slave
from support.mosquitto import Mosquitto
from support.process import LOOPBACK
from tables import HOSTILE, table


def press_button(board: Dashboard, place: Locator, name: str) -> None:
    board.tab_to(place.get_by_role("button", name=name))
    board.page.keyboard.press("Enter")


def type_into(board: Dashboard, field: Locator, text: str) -> None:
    """In a list, typing chooses the entry that starts so."""
    board.tab_to(field)
    board.page.keyboard.type(text)


def setting_up_by_keyboard(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        empty_gateway(folder, broker.url, 'id = "shed"') as gateway,
        dashboard(checks, gateway) as board,
    ):
        page, keys, welcome = board.page, board.page.keyboard, board.page.locator("#welcome")
        board.shows("with set-up off, an empty gateway says how to turn it on", welcome, "setup = true")
        board.photograph_all("welcome-off")
        gateway.config_file.write_text(f'id = "shed"\n{SETUP_ON}')
        gateway.send_signal(signal.SIGHUP)
        board.shows("once it is on, it says what to do", welcome, "Plug the adapter in")

        with Line(folder, "modbus", "--with", "modbus:coils@2", "--with", "modbus:sensor@3"):
            board.shows("one that is plugged in appears", welcome, ADAPTER)
            board.photograph_all("welcome")
            press_button(board, welcome, f"Scan {ADAPTER}")
            scanning = board.dialog("Looking for devices")
            checks.becomes("a scan shows what it has found so far", scanning.get_by_role("listitem").count, 3)
            board.shows("then what they are", scanning, "Waveshare")
            checks.that("and how far it is", scanning.get_by_role("progressbar").get_attribute("value"))
            board.photograph_all("scanning")
            press_button(board, scanning, "Cancel")

            found = board.dialog("Found 3 devices")
            found.wait_for()
            meter, relays, sensor = found.get_by_role("listitem").filter(has=page.get_by_role("checkbox")).all()
            board.has_focus("Cancel keeps the finds, and the first name has the focus", meter.get_by_label("Name"))
            checks.equal("a certain template is taken", meter.get_by_label("Template").input_value(), "sdm120")
            keys.type("Zähler Süd")
            type_into(board, relays.get_by_label("Name"), HOSTILE)
            board.tab_to(sensor.get_by_role("checkbox"))
            keys.press("Space")
            type_into(board, found.get_by_label("Area"), "Shed")
            board.photograph_all("found")
            keys.press("Enter")
            added = board.dialog("Added")
            board.shows("the names are text", added, f"Zähler Süd and {HOSTILE}")
            board.photograph_all("added")
            relays_id = "img_src_x_onerror_alert_1_it_s"
            ids = set(gateway.api("/api/setup")["devices"])
            checks.equal("only the ticked devices are added, with ids from their names", ids, {"zahler_sud", relays_id})

            press_button(board, added, "Add a control")
            form = board.dialog("Add a control")
            board.has_focus("the control's form starts at its name", form.get_by_label("Name"))
            keys.type("Zähler Süd")
            type_into(board, form.get_by_label("What it switches"), "Relay 3")
            type_into(board, form.get_by_label("Sensor", exact=True), "Voltage")
            type_into(board, form.get_by_label("This value"), "200\n")
            board.has_focus("what to do without a reading must be chosen", form.get_by_role("radio").first)
            keys.press("Space")
            press_button(board, form, "Save")
            control = {"name": "Zähler Süd", "output": f"{relays_id}/relay_3", "sensor": "zahler_sud/voltage"}
            control |= {"on_above": 200, "without_reading": "ON"}
            checks.becomes("a taken id gets a number", lambda: table(gateway, "controls/zahler_sud_2"), control)
            board.shows("the control works", board.entity("zahler_sud_2", "status"), "on: until")
            board.shows("a card has its device's name", board.card(relays_id).locator("h3"), HOSTILE)
            board.shows("and area", board.card("zahler_sud").locator("header"), "Shed")
            checks.equal("the page has gained no image", page.locator("img").count(), 1)

            press_button(board, page.locator("#devices-view"), "Add devices")
            picker = board.dialog("Add devices")
            board.shows("a port in use says so", picker, "In use as")
            board.tab_to(picker.locator("summary"))
            keys.press("Enter")
            type_into(board, picker.get_by_label("Protocol"), "modbus")
            type_into(board, picker.get_by_label("Address"), "3")
            board.photograph_all("ports")
            press_button(board, picker, f"Scan {ADAPTER}")
            found = board.dialog("Found 1 device")
            board.shows("a running bus is scanned, and a doubtful template is only suggested", found, "It may be")
            keys.type("Air")
            type_into(board, found.get_by_label("Template"), "XY-MD02")
            press_button(board, found, "Add")
            press_button(board, board.dialog("Added Air"), "Done")
            board.shows("the chosen template is used", board.entity("air", "temperature"), "°C")
            checks.equal("on the same bus", len(gateway.api("/api/setup")["buses"]), 1)


def adding_by_hand(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        Slave() as slave,
        socket.create_server((LOOPBACK, 0)) as silent,
        empty_gateway(folder, broker.url) as gateway,
        dashboard(checks, gateway) as board,
    ):
        page, picker = board.page, board.dialog("Add devices")
        port = picker.get_by_label("Or type a port")
        page.get_by_role("button", name="Another port").click()
        port.fill("tcp://")
        port.press("Enter")
        board.shows("a port that cannot be scanned says why", picker.get_by_role("alert"), "tcp://")
        checks.equal("and stays typed", port.input_value(), "tcp://")

        port.fill(f"tcp://{LOOPBACK}:{silent.getsockname()[1]}")
        port.press("Enter")
        board.dialog("Looking for devices").get_by_role("button", name="Cancel").click()
        board.shows("cancelling a scan with no find returns to the ports", picker, "Or type a port")
        picker.locator("summary").click()
        picker.get_by_label("Protocol").select_option("modbus")
        picker.get_by_label("Address").fill("1")
        picker.get_by_label("Time to look").fill("2s")
        port.press("Enter")
        nothing = board.dialog("No device was found")
        board.shows("a scan that finds nothing gives advice", nothing.locator(".advice"), " ")
        board.photograph_all("nothing-found")

        nothing.get_by_role("button", name="Add by hand").click()
        form = board.dialog("Add a device by hand")
        form.get_by_label("Name").fill("土壤")
        form.get_by_label("Port").fill(slave.port_url)
        form.get_by_label("Address").fill("300")
        form.get_by_label("Template").select_option("cwt-thc-s")
        form.get_by_role("button", name="Add").click()
        board.shows("the gateway's refusal shows at its field", form.locator("[data-key=address] .failure"), "255")
        board.has_focus("which takes the focus", form.get_by_label("Address"))
        checks.equal("nothing was stored", gateway.api("/api/setup")["buses"], {})
        board.photograph_all("by-hand")
        form.get_by_label("Address").fill("4")
        page.keyboard.press("Enter")
        board.dialog("Added 土壤").get_by_role("button", name="Done").click()
        board.shows("no input was lost, and the device answers", board.card("device").locator("header"), "Online")
        bus = table(gateway, "buses/line")
        checks.equal("its bus has the template's factory speed", bus["baud"], 4800)

        page.get_by_role("button", name="Add devices").click()
        picker.get_by_role("button", name="Add by hand").click()
        form.get_by_label("Name").fill("Second")
        form.get_by_label("Port").fill(slave.port_url)
        form.get_by_label("Address").fill("5")
        board.shows("a second device joins the bus of its port", form, "It joins the devices of line")
        page.keyboard.press("Enter")
        board.shows("and is added", board.dialog("Added"), "Second")
        checks.equal("with no change to the bus", table(gateway, "buses/line"), bus)
