"""Timed runs and controls on the dashboard."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from browser import Dashboard, dashboard
from support.checks import Checks
from support.gateway import Gateway
from tank import LEAK, PUMP, tank_gateway

FAN, LAMP, MIST = range(30, 33)
SHED = """
[device.shed]
bus = "yard"
address = 3
poll = "200ms"
register.fan = { address = 30, bit = 0, writable = true }
register.lamp = { address = 31, bit = 0, writable = true }
register.mist = { address = 32, bit = 0, writable = true }
"""
CONTROLS = """
[control.airing]
output = "shed/fan"
sensor = "tank/level"
on_above = 50
hysteresis = 2
without_reading = "OFF"

[control.lights]
output = "shed/lamp"
during = "06:00-22:00"
"""


def entity_of(gateway: Gateway, device: str, key: str) -> Any:
    return next(entity for entity in gateway.api(f"/api/devices/{device}")["entities"] if entity["key"] == key)


def in_browser_zone(timestamp: str) -> datetime:
    return datetime.fromisoformat(timestamp) + timedelta(hours=5, minutes=30)


def photograph_wide_and_narrow(board: Dashboard, name: str, device: str) -> None:
    board.photograph(name)
    board.page.set_viewport_size({"width": 360, "height": 740})
    board.page.emulate_media(color_scheme="dark")
    width = "document.documentElement.scrollWidth"
    board.checks.becomes("a phone need not scroll sideways", lambda: board.page.evaluate(width), 360)
    board.card(device).scroll_into_view_if_needed()
    board.photograph(f"{name}-phone")


def timed_runs(checks: Checks, folder: Path) -> None:
    with tank_gateway(folder, more_config=SHED) as (gateway, tank), dashboard(checks, gateway) as board:
        keys, dialog = board.page.keyboard, board.page.get_by_role("dialog")
        mist = board.entity("shed", "mist")
        countdown = mist.get_by_role("timer")
        opener = mist.get_by_role("button", name="Run for")
        opener.click()
        dialog.get_by_role("button", name="15 min").click()
        checks.becomes("a preset switches the output on", lambda: tank.writes, [(MIST, 1)])
        board.shows("and a countdown runs", countdown, "Off in 14 min 5")
        end = in_browser_zone(entity_of(gateway, "shed", "mist")["ends_at"])
        minutes = [f"{end + timedelta(seconds=error):%H:%M}" for error in (-2, 2)]
        checks.that("to the local time of its end", countdown.inner_text()[-5:] in minutes, countdown.inner_text())
        board.page.reload()
        board.shows("a page that is opened later shows it too", countdown, "Off in 14 min")
        photograph_wide_and_narrow(board, "run", "shed")

        board.tab_to(opener)
        keys.press("Enter")
        keys.type("0\n")
        board.shows("a time of 0 is refused with the cause", dialog, "longer than 0")
        board.photograph("run-dialog-phone")
        keys.press("Backspace")
        keys.type("2.5")
        keys.press("Tab")
        keys.press("ArrowDown")
        board.tab_to(dialog.get_by_role("button", name="Start"))
        keys.press("Enter")
        board.shows("the keyboard gives a running output another time", countdown, "Off in 2 h")
        checks.that("and the focus returns", opener.evaluate("it => it === document.activeElement"))

        gateway.api("/api/devices/shed/entities/mist", {"value": "ON", "for": "300ms"}, method="PUT")
        checks.becomes("the output goes off at the end", mist.get_by_role("switch").is_checked, False)
        checks.becomes("and the countdown goes", countdown.count, 0)

        tank.registers[LEAK] = 1
        board.shows("an interlock trips", "#alarms [data-kind=Interlock]", "tank/pump")
        board.entity("tank", "pump").get_by_role("button", name="Run for").click()
        dialog.get_by_role("button", name="1 min").click()
        board.shows("and a run against it is refused", dialog.get_by_role("alert"), "interlock")
        checks.equal("with no countdown", (board.page.get_by_role("timer").count(), tank.registers[PUMP]), (0, 0))

        keys.press("Escape")
        gateway.api("/api/devices/shed/entities/mist", {"value": "ON", "for": "10min"}, method="PUT")
        board.shows("a run that was started elsewhere shows", countdown, "Off in")
        # To the page, this is the same as a device that stays out of reach past the end.
        board.page.clock.set_fixed_time(datetime.now() + timedelta(minutes=11))
        board.shows("an overdue run says when it was due", countdown, "Was due off at")


def control_cards(checks: Checks, folder: Path) -> None:
    with tank_gateway(folder, more_config=SHED + CONTROLS) as (gateway, tank), dashboard(checks, gateway) as board:
        card, status = board.card("airing"), board.entity("airing", "status")
        board.shows("a control says why its output is off", status, "off: until tank/level is above 50")
        board.shows("and which that is", card.locator("header"), "Control of shed/fan")
        names = board.page.locator(".card h3").all_inner_texts()
        checks.equal("controls come before the gateway's own device", names[-3:], ["airing", "lights", "bridge"])
        board.shows("and are not counted as devices", "#summary", "2 of 3 online")
        board.shows("a threshold has its sensor's unit", board.entity("airing", "threshold"), "%")
        board.shows("and no time for its next change", board.entity("airing", "next_change"), "No set time")

        next_change = board.entity("lights", "next_change")
        local = in_browser_zone(entity_of(gateway, "lights", "next_change")["value"])
        board.shows("a schedule shows its next change in local time", next_change, f"{local:%H:%M}")
        text = next_change.inner_text()
        checks.that("and how long that is", bool(re.search(r"in \d+ (h|min|s)( \d+ (min|s))?$", text)), text)

        threshold = board.entity("airing", "threshold").get_by_role("spinbutton")
        threshold.fill("40.5")
        threshold.press("Enter")
        checks.becomes("a lower threshold switches the output on", lambda: tank.registers[FAN], 1)
        board.shows("and the status follows", status, "on: until tank/level falls to 38.5")
        photograph_wide_and_narrow(board, "controls", "lights")

        checks.equal("`enabled` offers no timed run", card.get_by_role("button", name="Run for").count(), 0)
        board.entity("airing", "enabled").get_by_role("switch").click()
        checks.becomes("disabling a control switches its output off", lambda: tank.registers[FAN], 0)
        board.shows("and its badge says so", card.locator("header .badge"), "Disabled")
        warnings = card.locator("[data-tone=warn], [data-tone=bad]").count()
        checks.equal("none of this looks like an alarm", (warnings, board.page.locator("#alarms").inner_text()), (0, ""))
