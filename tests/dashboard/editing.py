"""Changing what is set up: devices, entities, controls and interlocks, alone and beside another browser."""

import signal
from pathlib import Path

from browser import Dashboard, dashboard
from line import Line, empty_gateway
from playwright.sync_api import Locator, Route
from support.checks import Checks
from support.mosquitto import Mosquitto
from tables import FAN, HOSTILE, SPEED, TANK, change, set_up_gateway, table


def row(board: Dashboard, path: str) -> Locator:
    return board.page.locator(f'[data-table="{path}"]')


def open_form(board: Dashboard, path: str, verb: str = "Edit") -> Locator:
    row(board, path).get_by_role("button", name=verb).click()
    return board.dialog(verb)


def save(form: Locator) -> None:
    form.get_by_role("button", name="Save").click()
    form.wait_for(state="detached")


def editing_devices(checks: Checks, folder: Path) -> None:
    with set_up_gateway(folder) as (gateway, _), dashboard(checks, gateway) as board:
        page = board.page
        page.get_by_role("link", name="Set-up").click()
        for path in ("buses/cellar", "devices/boiler", "interlocks/1"):
            board.shows(f"{path} is read-only, and names its file", row(board, path), gateway.config_file.name)
            checks.equal("with no way to edit it", row(board, path).get_by_role("button", name="Edit").count(), 0)

        form = open_form(board, "devices/tank")
        form.get_by_label("Name").fill(HOSTILE)
        form.get_by_label("Area").fill('"Yard"')
        board.photograph_all("device-form")
        save(form)
        renamed = TANK | {"name": HOSTILE, "area": '"Yard"'}
        checks.equal("a rename keeps the id and every other key", table(gateway, "devices/tank"), renamed)
        board.shows("the name is text", row(board, "devices/tank"), HOSTILE)
        board.has_focus("the focus returns", row(board, "devices/tank").get_by_role("button", name="Edit"))

        form = open_form(board, "devices/tank")
        form.get_by_label("Name").fill("")
        form.get_by_label("Name").focus()
        page.keyboard.insert_text('Tank\n[mqtt]\nurl = "x"')
        save(form)
        name = table(gateway, "devices/tank")["name"]
        checks.equal("pasted lines stay one name", name, 'Tank [mqtt] url = "x"')
        change(gateway, "devices/tank", name="Tank")

        entities = open_form(board, "devices/tank", "Entities")
        entities.get_by_role("button", name="Edit Pump").click()
        form = board.dialog("Edit Pump")
        form.get_by_label("Name").fill("Mist")
        form.get_by_label("Show it").select_option("valve")
        form.get_by_label("Icon").fill("mdi:sprinkler")
        form.get_by_label("Switch it off after").fill("20")
        page.keyboard.press("Enter")
        board.shows("a time with no unit is refused at its field", form.locator("[data-key=max_on] .failure"), "unit")
        board.photograph_all("entity-form")
        form.get_by_label("Switch it off after").fill("20min")
        form.get_by_label("Show it").select_option("")
        save(form)
        pump = {"class": "outlet", "name": "Mist", "icon": "mdi:sprinkler", "max_on": "20min"}
        checks.equal(
            "an entity keeps the keys that its form lacks", table(gateway, "devices/tank")["entity"]["pump"], pump
        )
        board.has_focus("and the focus returns to the list", entities.get_by_role("button", name="Edit Mist"))

        entities.get_by_role("button", name="Edit Fan").click()
        board.dialog("Edit Fan").get_by_label("Show it").select_option("fan")
        save(board.dialog("Edit Fan"))
        checks.equal("a switch becomes a fan", table(gateway, "devices/tank")["entity"]["fan"], {"as": "fan"})

        entities.get_by_role("button", name="Edit Level").click()
        form = board.dialog("Edit Level")
        form.get_by_label("Correct the reading").fill("-2,5")
        page.keyboard.press("Enter")
        board.shows("a decimal comma is not guessed at", form.locator("[data-key=offset] .failure"), "with a point")
        form.get_by_label("Correct the reading").fill("-2.5")
        save(form)
        board.shows("the list shows what is set", entities, "corrected by -2.5")
        board.photograph_all("entities")
        page.keyboard.press("Escape")

        form = open_form(board, "buses/yard")
        form.get_by_label("Speed").fill("19200")
        board.photograph_all("bus-form")
        save(form)
        checks.equal("a bus gets another speed", table(gateway, "buses/yard")["baud"], 19200)
        page.get_by_role("link", name="Devices").click()
        board.shows("an offset corrects the reading", board.entity("tank", "level"), "40.0")


def editing_rules(checks: Checks, folder: Path) -> None:
    with set_up_gateway(folder) as (gateway, tank), dashboard(checks, gateway) as board:
        page = board.page
        page.get_by_role("link", name="Set-up").click()
        page.get_by_role("button", name="Add a control").click()
        form = board.dialog("Add a control")
        form.get_by_label("Name").fill("Airing")
        outputs = form.get_by_label("What it switches")
        offered = ["Choose…", "Burner of boiler", "Fan of tank", "Pump of tank"]
        checks.equal(
            "a control offers the switches", sorted(outputs.locator("option").all_inner_texts()), sorted(offered)
        )
        outputs.select_option("tank/fan")
        form.get_by_role("button", name="Save").click()
        board.shows("it needs a sensor or a time", form.get_by_role("alert"), "Say when it should be on")
        form.get_by_label("Sensor", exact=True).select_option("tank/level")
        form.get_by_label("This value").fill("40")
        form.get_by_label("Margin").fill("2")
        board.shows(
            "it says what it will do", form, "is on while Level of tank is above 40 %. It goes off again at 38 %"
        )
        checks.equal("`without_reading` has no default", form.get_by_role("radio", checked=True).count(), 0)
        form.get_by_label("Switch off, as for").check()
        board.photograph_all("control-form")
        save(form)
        checks.becomes("the control switches its output", lambda: tank.registers[FAN], 1)

        gateway.api("/api/devices/airing/entities/threshold", {"value": 35}, method="PUT")
        board.shows("a threshold that was set since is pointed out", row(board, "controls/airing"), "set to 35 %")

        change(gateway, "controls/airing", days="mon-wed", during=["06:00-08:00", "18:00-20:00"])
        board.shows("a schedule is put into words", row(board, "controls/airing"), "18:00-20:00, on Mon, Tue, Wed")
        form = open_form(board, "controls/airing")
        form.get_by_label("Switch on when").select_option("on_below")
        save(form)
        clock = {"name": "Airing", "output": "tank/fan", "days": "mon-wed", "during": ["06:00-08:00", "18:00-20:00"]}
        sensor = {"sensor": "tank/level", "on_below": 40, "hysteresis": 2, "without_reading": "OFF"}
        checks.equal("an edit leaves the other keys as written", table(gateway, "controls/airing"), clock | sensor)
        form = open_form(board, "controls/airing")
        form.get_by_label("Sensor", exact=True).select_option("")
        form.get_by_label("Sun").check()
        save(form)
        clock["days"] = ["mon", "tue", "wed", "sun"]
        checks.equal("a sensor's keys go with it", table(gateway, "controls/airing"), clock)

        page.get_by_role("button", name="Add an interlock").click()
        form = board.dialog("Add an interlock")
        form.get_by_label("Name").fill("Tank is <b>low</b>")
        form.get_by_label("What it watches", exact=True).select_option("tank/level")
        form.get_by_label("Trip when").select_option("below")
        form.get_by_label("This value").fill("10")
        form.get_by_label("What it holds").select_option("tank/pump")
        form.get_by_label("Hold it", exact=True).select_option("OFF")
        form.get_by_role("button", name="Save").click()
        board.shows("`when_offline` must be chosen", form.locator("[data-key=when_offline] .failure"), "Choose")
        board.photograph_all("interlock-form")
        form.get_by_label("Do not trip").check()
        save(form)
        path = "interlocks/tank_is_b_low_b"
        words = "While Level of tank is below 10 %, Pump of tank is held off."
        board.shows("an interlock is put into words", row(board, path), words)
        checks.equal("and keeps a chosen `false`", table(gateway, path)["when_offline"], False)
        board.photograph_all("setup")

        form = open_form(board, path)
        form.get_by_label("This value").fill("50")
        form.get_by_label("What it holds").select_option("tank/speed")
        form.get_by_label("Hold it at").fill("15")
        save(form)
        checks.becomes("an edited interlock holds a number", lambda: tank.registers[SPEED], 15)

        change(gateway, "controls/burning", output="boiler/burner", during="06:00-07:00")
        question = open_form(board, "controls/burning", "Remove")
        board.has_focus("a removal asks first, with the focus on Cancel", question.get_by_role("button", name="Cancel"))
        question.get_by_role("button", name="Remove").click()
        checks.becomes("a control is removed", lambda: table(gateway, "controls/burning"), None)
        board.has_focus("and the focus stays in the page", page.locator("#content"))

        question = open_form(board, "devices/tank", "Remove")
        along = ["The control Airing", "The interlock Tank is <b>low</b>", "The bus yard"]
        checks.equal(
            "removing a device names what goes with it", question.get_by_role("listitem").all_inner_texts(), along
        )
        board.photograph_all("remove")
        question.get_by_role("button", name="Remove").click()
        question.wait_for(state="detached")
        setup = gateway.api("/api/setup")
        left = [list(setup[section]) for section in ("buses", "devices", "controls", "interlocks")]
        checks.equal("and only the user's file is left", left, [["cellar"], ["boiler"], [], ["1"]])


def editing_beside_another_browser(checks: Checks, folder: Path) -> None:
    with set_up_gateway(folder) as (gateway, _), dashboard(checks, gateway) as board:
        page, path = board.page, "devices/tank"

        def name_and_area() -> tuple[str, str]:
            return table(gateway, path)["name"], table(gateway, path)["area"]

        def change_just_before_saving(other_path: str, **keys: object) -> None:
            """The page cannot have heard of it, so the gateway answers 412."""

            def overtake(route: Route) -> None:
                if route.request.method == "PATCH" and keys:
                    change(gateway, other_path, **keys)
                    keys.clear()
                route.fallback()

            page.route("**/api/setup", overtake)

        page.get_by_role("link", name="Set-up").click()
        form = open_form(board, path)
        form.get_by_label("Name").fill("Mine")
        change(gateway, path, name="Theirs", area="Roof")
        board.shows("an open form shows a change from elsewhere", form.locator(".conflict"), 'name is now "Theirs"')
        board.photograph_all("conflict")
        form.get_by_role("button", name="Save").click()
        board.has_focus("Save leads to that notice", form.locator(".conflict"))
        checks.equal("and overwrites nothing", name_and_area(), ("Theirs", "Roof"))
        form.get_by_role("button", name="Keep my edits").click()
        save(form)
        checks.equal("keeping my edits replaces only what I edited", name_and_area(), ("Mine", "Roof"))

        form = open_form(board, path)
        form.get_by_label("Name").fill("Late")
        change_just_before_saving(path, name="Early")
        form.get_by_role("button", name="Save").click()
        board.shows("a change that overtakes a save is shown too", form.locator(".conflict"), '"Early"')
        checks.equal(
            "and stands, as does my input",
            (name_and_area()[0], form.get_by_label("Name").input_value()),
            ("Early", "Late"),
        )
        form.get_by_role("button", name="Start again").click()
        checks.becomes("starting again shows the other's version", form.get_by_label("Name").last.input_value, "Early")

        form.get_by_label("Area").fill("Yard")
        change_just_before_saving("controls/lamp", output="boiler/burner", during="06:00-07:00")
        save(form)
        both = name_and_area(), bool(table(gateway, "controls/lamp"))
        checks.equal("changes of different things both stand", both, (("Early", "Yard"), True))

        question = open_form(board, path, "Remove")
        change(gateway, "controls/airing", output="tank/fan", during="06:00-07:00")
        board.shows("a new rule on a device stops its removal", question.locator(".conflict"), "control airing")
        page.keyboard.press("Escape")

        form = open_form(board, "controls/airing")
        gateway.api("/api/setup/controls/airing", method="DELETE")
        board.shows("a form says that its table is gone", form.locator(".conflict"), "removed elsewhere")
        form.get_by_role("button", name="Save").click()
        board.has_focus("and Save leads to that", form.locator(".conflict"))
        checks.equal("without bringing it back", table(gateway, "controls/airing"), None)


def editing_what_has_no_table(checks: Checks, folder: Path) -> None:
    with (
        Mosquitto(folder) as broker,
        Line(folder, "bhm", "--model", "station") as line,
        empty_gateway(folder, broker.url) as gateway,
        dashboard(checks, gateway) as board,
    ):
        page = board.page
        page.get_by_role("link", name="Set-up").click()
        page.get_by_role("button", name="Add devices").click()
        page.get_by_role("button", name="Add by hand").click()
        form = board.dialog("Add a device by hand")
        form.get_by_label("Name").fill("Greenhouse")
        form.get_by_label("Port").fill(str(line.port))
        form.get_by_label("Protocol").select_option("bhm")
        form.get_by_role("button", name="Add").click()
        board.dialog("Added").wait_for()
        page.keyboard.press("Escape")

        station = page.locator("[data-table^='devices/bhm_']")
        station.get_by_role("button", name="Edit").click()
        board.dialog("Edit").get_by_label("Name").fill("Heater")
        save(board.dialog("Edit"))
        board.shows("a device that has registered by itself can be named", station, "Heater")
        device = (station.get_attribute("data-table") or "").removeprefix("devices/")
        checks.becomes(
            "and comes back under its id", lambda: gateway.api(f"/api/devices/{device}")["availability"], "online"
        )

        with gateway.config_file.open("a") as config:
            config.write(f'[control.night]\noutput = "{device}/power"\nduring = "22:00-06:00"\n')
        gateway.send_signal(signal.SIGHUP)
        board.shows("a reload shows in the list", row(board, "controls/night"), "Read-only")
        station.get_by_role("button", name="Remove").click()
        refusal = board.dialog("Heater cannot be removed yet")
        board.shows("a rule of the user's file keeps its device from being removed", refusal, "The control night")
        board.photograph_all("cannot-remove")
