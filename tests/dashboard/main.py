"""What a user does with the dashboard."""

import re
import signal
import subprocess
from pathlib import Path

from adding import adding_by_hand, setting_up_by_keyboard
from browser import dashboard
from controls import control_cards, timed_runs
from editing import editing_beside_another_browser, editing_devices, editing_rules, editing_what_has_no_table
from exploring import exploring_registers
from inverter import listening_gateway
from support.checks import Checks, run, wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from tank import COUNTER, DOSE, LEAK, LEVEL, MODE, PROGRAM, PUMP, RESET, SET_ONLY, TARGET, VALVE, tank_gateway

HOSTILE = "<script>alert(1)</script>"


def values_and_controls(checks: Checks, folder: Path) -> None:
    with tank_gateway(folder) as (gateway, tank), dashboard(checks, gateway) as board:
        level = board.entity("tank", "level")
        board.shows("a value shows with its unit", level, "42.5%")
        tank.registers[LEVEL] = 517
        board.shows("it follows the device", level, "51.7%")
        line = level.locator(".line")
        checks.becomes("and is plotted", lambda: "L" in (line.get_attribute("d") or ""), True)
        tank.store(COUNTER, b"\xff" * 8)
        board.shows("a 64-bit number keeps every digit", board.entity("tank", "counter"), "18446744073709551615")
        board.shows("a bus shows its load", "[data-bus=yard]", "% load")

        pump = board.entity("tank", "pump").get_by_role("switch")
        pump.click()
        checks.becomes("a switch reaches the device", lambda: tank.writes, [(PUMP, 1)])
        checks.becomes("and shows what it confirmed", pump.is_checked, True)
        tank.registers[PUMP] = 0
        checks.becomes("and what is switched at the device", pump.is_checked, False)

        target = board.entity("tank", "target").get_by_role("spinbutton")
        target.fill("95")
        target.press("Enter")
        board.shows("a value out of range is refused with the cause", "#toasts", "95 is outside 0 to 90")
        checks.becomes("and the field shows the device's value again", target.input_value, "60")
        target.fill("75")
        board.entity("tank", "target").get_by_role("button").click()
        checks.becomes("a number reaches the device", lambda: tank.writes[1:], [(TARGET, 75)])
        # The error would go by itself after 15 s.
        checks.becomes("and its error goes", board.page.locator("#toasts [data-tone=bad]").count, 0, seconds=5)

        dialog = board.open_action("tank", "Read registers")
        dialog.get_by_label(re.compile("^Address")).fill("0")
        dialog.get_by_label(re.compile("^Count")).fill("1")
        dialog.get_by_role("button", name="Run").click()
        board.shows("an action shows what it returned", dialog.locator("pre"), "517")
        dialog.get_by_role("button", name="Close").click()

        reason = wait_for("the ghost to be offline", lambda: gateway.api("/api/devices/ghost")["reason"])
        board.shows("an offline device gives the likely reason", board.card("ghost").locator(".reason"), reason)
        board.shows("and is named at the top", "#notices", "Offline: ghost")
        checks.that("its controls are off", board.entity("ghost", "fan").get_by_role("button").first.is_disabled())
        timeouts = board.page.locator("[data-bus=attic] dd").nth(1)
        checks.becomes("its bus counts timeouts", lambda: timeouts.inner_text() != "0", True)

        board.page.get_by_role("button", name="yard", exact=True).click()
        checks.becomes("choosing a bus leaves its devices", board.page.locator(".card h3").all_inner_texts, ["tank"])
        board.page.get_by_role("link", name="Traffic").click()
        board.shows("traffic shows a request in hex", "#frames [data-kind=sent]", "01 03 00 00")
        board.shows("and its reply in decimal", "#frames [data-kind=reply]", "517")
        checks.equal("of that bus alone", set(board.page.locator("#frames b").all_inner_texts()), {"yard"})
        board.photograph("traffic")


def entities_with_no_state(checks: Checks, folder: Path) -> None:
    with tank_gateway(folder, more_config=SET_ONLY) as (gateway, tank), dashboard(checks, gateway) as board:
        board.shows("a unit shows as it was mended", board.entity("doser", "level"), "42.5%")
        checks.that("a disabled entity is under the details", board.entity("doser", "spare").is_hidden())

        valve = board.entity("doser", "valve")
        valve.get_by_role("button", name="On:").click()
        board.shows("a switch with no state says that it was set", "#toasts", "Valve of doser: done")
        valve.get_by_role("button", name="Off:").click()
        checks.becomes("its On and Off reach the device", lambda: tank.writes, [(VALVE, 1), (VALVE, 0)])
        checks.equal("and it shows only those two", valve.locator(".widget").inner_text().split(), ["On", "Off"])
        checks.equal("and no switch", valve.locator("[role=switch]").count(), 0)

        dose = board.entity("doser", "dose").get_by_role("spinbutton")
        dose.fill("12")
        dose.press("Enter")
        checks.becomes("a number with no state reaches the device", lambda: tank.writes[2:], [(DOSE, 12)])
        checks.becomes("and its field is empty again", dose.input_value, "")

        program = board.entity("doser", "program")
        program.get_by_role("combobox").select_option("feed")
        program.get_by_role("button").click()
        checks.becomes("so does a choice", lambda: tank.writes[3:], [(PROGRAM, 2)])
        checks.becomes("and its list shows none again", program.get_by_role("combobox").input_value, "")

        board.entity("doser", "reset").get_by_role("button").click()
        checks.becomes("a register that is a button is pressed", lambda: tank.writes[4:], [(RESET, 9)])
        board.photograph("no-state")


def alarms_and_interlocks(checks: Checks, folder: Path) -> None:
    with tank_gateway(folder) as (gateway, tank), dashboard(checks, gateway, size=(390, 700), scheme="dark") as board:
        board.shows("a quiet alarm shows as clear", board.entity("tank", "leak_alarm"), "Clear")
        checks.equal("with no banner", board.page.locator("#alarms").inner_text(), "")
        tank.registers[LEAK] = 1
        board.shows("an alarm raises a banner", "#alarms [data-kind=Alarm]", "tank: Leak alarm")
        board.shows("and so does its interlock", "#alarms [data-kind=Interlock]", "tank/pump")
        checks.that("the title tells a tab in the background", board.page.title().startswith("⚠ Alarm"))
        board.photograph("alarm-phone")

        pump = board.entity("tank", "pump").get_by_role("switch")
        pump.click()
        board.shows("a command against the interlock is refused", "#toasts", "interlock")
        board.shows("the card keeps it as the last error", board.card("tank").locator(".last-error"), "Pump: ")
        checks.equal("nothing is switched", (pump.is_checked(), tank.registers[PUMP]), (False, 0))
        board.page.evaluate("scrollTo(0, document.body.scrollHeight)")
        top = "[scrollY > 100, document.getElementById('alarms').getBoundingClientRect().top]"
        checks.becomes("the banner stays in view", lambda: board.page.evaluate(top), [True, 0])

        board.page.get_by_role("link", name="Events").click()
        board.shows("the event is listed", "#happenings .badge", "Interlock")
        tank.registers[LEAK] = 0
        checks.becomes("the banner goes with its cause", board.page.locator("#alarms").inner_text, "")


def token_keyboard_and_a_lost_daemon(checks: Checks, folder: Path) -> None:
    environment = {"BUS2MQTT_HTTP_TOKEN": "open sesame"}
    with tank_gateway(folder, environment) as (gateway, tank), dashboard(checks, gateway) as board:
        page, keys = board.page, board.page.keyboard
        board.shows("the page asks for the token", "#token-prompt", "needs its token")
        checks.equal("and shows no device without it", page.locator(".card").count(), 0)
        board.photograph("token")
        keys.type("wrong\n")
        board.shows("a wrong token is turned down", "#token-error", "refused")
        keys.type("open sesame\n")
        board.shows("the right one lets us in", board.entity("tank", "level"), "42.5")
        page.reload()
        board.shows("and outlasts a reload", board.entity("tank", "level"), "42.5")

        pump = board.entity("tank", "pump").get_by_role("switch")
        board.tab_to(pump)
        checks.equal("the focus can be seen", pump.evaluate("it => getComputedStyle(it).outlineStyle"), "solid")
        keys.press("Space")
        checks.becomes("Tab and Space work a switch", lambda: tank.writes, [(PUMP, 1)])
        board.tab_to(board.entity("tank", "mode").get_by_role("combobox"))
        for key in ("ArrowDown", "ArrowDown", "Tab", "Enter"):
            keys.press(key)
        checks.becomes("a list sends only the choice that was set", lambda: tank.writes[1:], [(MODE, 2)])
        board.tab_to(board.card("tank").locator("summary"))
        keys.press("Enter")
        opener = board.card("tank").get_by_role("button", name="Read registers")
        board.tab_to(opener)
        keys.press("Enter")
        board.shows("Enter opens an action", "#action", "Read registers on tank")
        keys.press("Escape")
        checks.that("Escape returns to its button", opener.evaluate("it => it === document.activeElement"))

        gateway.send_signal(signal.SIGSTOP)
        board.shows("a daemon that falls silent is noticed", "#lost", "Lost the connection")
        checks.that("the controls are off meanwhile", pump.is_disabled())
        board.shows("and the values show their age", board.entity("tank", "level").locator(".age"), "s ago")
        board.photograph("lost")
        gateway.stop()
        tank.registers[LEVEL] = 111
        gateway.start()
        board.shows("the page recovers by itself after a restart", board.entity("tank", "level"), "11.1")
        checks.becomes("and takes the warning down", page.locator("#lost").inner_text, "")


def upgradable(gateway: Gateway) -> str | None:
    online = (device for device in gateway.api("/api/devices")["devices"] if device["availability"] == "online")
    return next((device["name"] for device in online if any(it["takes_image"] for it in device["actions"])), None)


def the_demo(checks: Checks, folder: Path) -> None:
    with Mosquitto(folder) as broker, Gateway.demo(folder, broker.url) as gateway, dashboard(checks, gateway) as board:
        page = board.page

        def differences() -> set[str]:
            names = {device["display_name"] or device["name"] for device in gateway.api("/api/devices")["devices"]}
            return names ^ set(page.locator(".card h3").all_inner_texts())

        checks.becomes("every device has a card", differences, set())
        board.shows("the broker shows as connected", "#summary", "Broker connected")

        config = next(folder.glob("bus2mqtt-demo-*/config.toml"))
        config.write_text(f'{config.read_text()}\n[device.pumps.entity.relay_5]\nname = "{HOSTILE}"\n')
        gateway.send_signal(signal.SIGHUP)
        board.shows("an entity named <script> is text", board.entity("pumps", "relay_5"), HOSTILE)
        board.shows("the reloaded device is back", board.card("pumps").locator("header"), "Online")
        dialog = board.open_action("pumps", "Set name")
        dialog.get_by_label(re.compile("^Name")).fill(HOSTILE)
        dialog.get_by_role("button", name="Run").click()
        checks.equal("maintenance does not run unconfirmed", dialog.get_by_role("status").inner_text(), "")
        dialog.get_by_role("checkbox").check()
        dialog.get_by_role("button", name="Run").click()
        board.shows("and runs once it is confirmed", dialog, "Done")
        page.keyboard.press("Escape")
        board.shows("a board named <script> is text", board.entity("pumps", "board_name"), HOSTILE)
        page.get_by_role("link", name="Traffic").click()
        page.locator("#frames li").first.wait_for()
        gateway.api("/api/devices/pumps/actions/get_settings", {})
        board.shows("in the traffic too", "#frames li", HOSTILE)
        checks.equal("the page has gained no script", page.locator("script").count(), 1)

        page.get_by_role("link", name="Devices").click()
        module = wait_for("a device that takes firmware", lambda: upgradable(gateway))
        dialog = board.open_action(module, "Firmware")
        dialog.get_by_label("Image").set_input_files({"name": "a.bin", "mimeType": "", "buffer": bytes(1500)})
        dialog.get_by_role("checkbox").check()
        dialog.get_by_role("button", name="Run").click()
        board.shows("an image is uploaded from a file", dialog.locator("pre"), "1500")
        page.keyboard.press("Escape")

        page.get_by_role("link", name="Set-up").click()
        board.shows("the set-up lists every kind of device", "#setup-buses", "Aquarium")
        board.photograph_all("demo-setup")
        page.get_by_role("link", name="Devices").click()

        board.photograph("light")
        page.emulate_media(color_scheme="dark")
        shade = page.evaluate("getComputedStyle(document.body).backgroundColor")
        checks.that("dark mode is dark", max(map(int, re.findall(r"\d+", shade))) < 50, shade)
        board.photograph("dark")
        page.set_viewport_size({"width": 360, "height": 740})
        width = "document.documentElement.scrollWidth"
        checks.becomes("a phone need not scroll sideways", lambda: page.evaluate(width), 360)
        board.photograph("phone")

        metrics = page.request.get(f"{gateway.url}/metrics").text()
        lint = subprocess.run(["promtool", "check", "metrics"], input=metrics, capture_output=True, text=True)
        checks.equal("promtool accepts the metrics", (lint.returncode, lint.stdout + lint.stderr), (0, ""))
        checks.that("which have samples", 'bus2mqtt_device_online{bus="shed",device="pumps"} 1' in metrics, metrics)


def registers_that_pass_by(checks: Checks, folder: Path) -> None:
    with listening_gateway(folder) as (gateway, inverter), dashboard(checks, gateway) as board:
        page = board.page
        board.shows("an overheard value shows", board.entity("meter", "voltage"), "231.4")
        board.shows("a writable register too", board.entity("meter", "relay"), "Off")
        checks.equal("but nothing can be set", board.card("meter").locator("input, select, [role=switch]").count(), 0)
        board.shows("the bus says that it listens", "[data-bus=inverter]", "listening")

        page.get_by_role("link", name="Registers").click()
        fed = page.locator("#reads li", has_text="Unit 1 · holding 0 to 19")
        board.shows("a read names the entities that it feeds", fed, "Feeds meter: voltage, relay")
        board.shows("and how often it comes", fed, "every 0.")
        inverter.meter.registers[7] = 4711
        board.shows("its words follow the device", fed.locator("dl div").nth(7), "4711")
        board.shows("a read that feeds nothing says so", "#reads li", "It covers no register of meter")
        board.shows("a silent unit is marked", page.locator("#reads li", has_text="Unit 9"), "no reply")
        board.photograph("registers")
        page.set_viewport_size({"width": 360, "height": 740})
        width = "document.documentElement.scrollWidth"
        checks.becomes("a phone need not scroll sideways", lambda: page.evaluate(width), 360)
        board.photograph("registers-phone")

        page.get_by_role("link", name="Traffic").click()
        board.shows("the traffic explains the master's requests", "#frames li", "unit=1, address=0, count=20")


run(
    values_and_controls,
    entities_with_no_state,
    timed_runs,
    control_cards,
    alarms_and_interlocks,
    token_keyboard_and_a_lost_daemon,
    the_demo,
    registers_that_pass_by,
    setting_up_by_keyboard,
    adding_by_hand,
    editing_devices,
    editing_rules,
    editing_beside_another_browser,
    editing_what_has_no_table,
    exploring_registers,
)
