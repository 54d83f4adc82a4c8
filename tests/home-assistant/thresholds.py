"""A `[control]` table with a threshold, set from a Home Assistant that is running already."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hass import HomeAssistant

from support.checks import Checks, wait_for
from support.gateway import Gateway
from support.modbus import Slave

CONFIG = """
    id = "grow"
    timezone = "UTC"
    bus.line = {{ port = "{port}", protocol = "modbus", timeout = "2s" }}
    [device.tent]
    bus = "line"
    address = 1
    poll = "200ms"
    register.temperature = {{ address = 0, scale = 0.1, unit = "°C", class = "temperature" }}
    register.fan = {{ address = 1, bit = 0, writable = true }}
    register.lamp = {{ address = 2, bit = 0, writable = true }}
    [control.cooling]
    output = "tent/fan"
    sensor = "tent/temperature"
    on_above = 28
    without_reading = "OFF"
    [control.lighting]
    output = "tent/lamp"
    during = "{lamp_on:%H:%M}-{lamp_off:%H:%M}"
"""
TEMPERATURE, FAN = 0, 1
ENABLED = "switch.grow_cooling_enabled"
THRESHOLD = "number.grow_cooling_threshold"
STATUS = "sensor.grow_cooling_status"
NEXT_CHANGE = "sensor.grow_cooling_next_change"
# Home Assistant's pages show a number of the mode `auto` as a slider if it has at most so many steps.
MOST_SLIDER_STEPS = 256


def hours_from_now(hours: int) -> datetime:
    return datetime.now(UTC).replace(second=0, microsecond=0) + timedelta(hours=hours)


@contextmanager
def tent_at_27_celsius(
    hass: HomeAssistant, folder: Path, broker_url: str, lamp_on: datetime
) -> Iterator[tuple[Gateway, Slave]]:
    with Slave() as slave:
        slave.registers[TEMPERATURE] = 270
        config = CONFIG.format(port=slave.port_url, lamp_on=lamp_on, lamp_off=lamp_on + timedelta(hours=1))
        with Gateway.run(folder, broker_url, config) as gateway:
            wait_for("the control", lambda: hass.states("grow_").get(STATUS, "").startswith("off: until"))
            yield gateway, slave


def a_threshold_is_set_and_kept(checks: Checks, hass: HomeAssistant, folder: Path, broker_url: str) -> None:
    lamp_on = hours_from_now(2)
    with tent_at_27_celsius(hass, folder, broker_url, lamp_on) as (gateway, slave):

        def shown() -> tuple[str, str, str, int]:
            states = hass.states("grow_cooling_")
            return states[ENABLED], states[THRESHOLD], states[STATUS], slave.registers[FAN]

        checks.becomes("[control]: it starts as the file says", shown, ("on", "28", until("off", "is above 28"), 0))
        it_is_a_device_with_five_entities(checks, hass)
        checks.becomes(
            "[control]: `next_change` is the schedule's time",
            lambda: hass.states("grow_").get("sensor.grow_lighting_next_change"),
            lamp_on.isoformat(),
        )

        hass.call(THRESHOLD, "set_value", value=26.5)
        cooling = ("on", "26.5", until("on", "falls to 26.5"), 1)
        checks.becomes("[control]: a lower threshold starts the fan", shown, cooling)
        hass.call(ENABLED, "turn_off")
        disabled = ("off", "26.5", "disabled", 0)
        checks.becomes("[control]: disabling it stops the fan", shown, disabled)
        gateway.stop(signal.SIGTERM)
        wait_for("the gateway to be missed", lambda: hass.entity(STATUS).state == "unavailable")
        gateway.start()
        checks.becomes("[control]: both settings survive a restart", shown, disabled)
        hass.call(ENABLED, "turn_on")
        checks.becomes("[control]: enabling it starts the fan again", shown, cooling)

        hass.call("switch.grow_lighting_enabled", "turn_off")
        checks.becomes(
            "[control]: `next_change` forgets a time that no longer holds",
            lambda: hass.entity("sensor.grow_lighting_next_change").state,
            "unknown",
        )


def until(state: str, change: str) -> str:
    return f"{state}: until tent/temperature {change}"


def it_is_a_device_with_five_entities(checks: Checks, hass: HomeAssistant) -> None:
    entity_ids = hass.evaluate(f"device_entities(device_id('{ENABLED}'))")
    checks.equal(
        "[control]: it is a device of five entities, none of them a problem",
        {entity_id: hass.entity(entity_id).traits for entity_id in entity_ids},
        {
            ENABLED: (None, None, None),
            THRESHOLD: ("°C", "temperature", None),
            STATUS: (None, None, None),
            NEXT_CHANGE: (None, "timestamp", None),
            "sensor.grow_cooling_last_error": (None, None, None),
        },
    )
    checks.equal("[control]: with no time, `next_change` is unknown", hass.entity(NEXT_CHANGE).state, "unknown")
    number = hass.entity(THRESHOLD).attributes
    steps = (number["max"] - number["min"]) / number["step"]
    is_box = number["mode"] == "box" or (number["mode"] == "auto" and steps > MOST_SLIDER_STEPS)
    checks.that("[control]: the threshold is an input box", is_box, number)


def a_threshold_is_set_in_fahrenheit(checks: Checks, hass: HomeAssistant, folder: Path, broker_url: str) -> None:
    with tent_at_27_celsius(hass, folder, broker_url, hours_from_now(2)) as (_, slave):

        def shown() -> tuple[float, str | None, int]:
            threshold = hass.entity(THRESHOLD)
            return float(threshold.state), threshold.traits[0], slave.registers[FAN]

        # Home Assistant keeps as many decimals as the number had, so not 82.4.
        checks.becomes("[control]: 28 °C is shown in °F", shown, (82, "°F", 0))
        # The tent has 80.6 °F.
        for fahrenheit, fan in [(80, 1), (81, 0), (80.5, 1), (86, 0)]:
            hass.call(THRESHOLD, "set_value", value=fahrenheit)
            claim = f"[control]: a threshold of {fahrenheit} °F is shown so, and the fan follows it"
            checks.becomes(claim, shown, (fahrenheit, "°F", fan))
