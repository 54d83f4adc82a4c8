"""Uses every control of the demo. The gateway shows only what a device confirms, so a new state has been there."""

from collections.abc import Callable

from demo_entities import SWITCHED_AUTOMATICALLY, TEXTS
from hass import Entity, HomeAssistant

from support.checks import Checks, eventually
from support.mqtt import Client

LIGHT = "light.demo_grow_light_light"
# A timer comes last, since it may switch its output.
DOMAINS = ("button", "scene", "light", "fan", "valve", "switch", "number", "select", "text")


def next_use(entity_id: str, entity: Entity) -> tuple[str, dict[str, object], str | None]:
    """A service that changes a control, its data, and the state that must follow."""
    attributes = entity.attributes
    match entity_id.split(".")[0]:
        case "button":
            return "press", {}, None
        case "scene":
            return "turn_on", {}, None
        case "valve":
            return ("close_valve", {}, "closed") if entity.state == "open" else ("open_valve", {}, "open")
        case "light" | "fan" | "switch":
            state = "off" if entity.state == "on" else "on"
            return f"turn_{state}", {}, state
        case "number":
            start = max(attributes["min"], 0) if entity.state == "unknown" else float(entity.state)
            return "set_value", {"value": start + 1}, f"{start + 1:g}"
        case "select":
            option = next(option for option in attributes["options"] if option != entity.state)
            return "select_option", {"option": option}, option
        case _:
            text = TEXTS.get(entity_id, "03:00-03:01")
            return "set_value", {"value": text}, text


def results_of(client: Client, action: Callable[[], None], count: int = 1) -> list[str]:
    """The payloads of the results that follow."""
    before = len(client.messages)

    def results() -> list[str]:
        return [message.payload for message in client.messages[before:] if message.topic.endswith("/result")]

    action()
    eventually(lambda: len(results()) >= count)
    return results()


def trouble_with(hass: HomeAssistant, client: Client, entity_id: str) -> str | None:
    service, data, state = next_use(entity_id, hass.entity(entity_id))
    results = results_of(client, lambda: hass.call(entity_id, service, **data))
    if len(results) != 1 or '"ok":true' not in results[0]:
        return f"{entity_id} {service} {data}: {results}"
    if state and not eventually(lambda: hass.entity(entity_id).state == state):
        return f"{entity_id} is {hass.entity(entity_id).state}, not {state}"
    return None


def every_control_reaches_its_device(checks: Checks, hass: HomeAssistant, client: Client) -> None:
    entities = [entity_id for entity_id in hass.entities("demo_") if entity_id not in SWITCHED_AUTOMATICALLY]
    for domain in DOMAINS:
        controls = [entity_id for entity_id in entities if entity_id.startswith(f"{domain}.")]
        troubles = [trouble for entity_id in controls if (trouble := trouble_with(hass, client, entity_id))]
        checks.that(f"every {domain} reaches its device ({len(controls)})", controls and not troubles, troubles)


def a_light_is_one_light(checks: Checks, hass: HomeAssistant, client: Client) -> None:
    def light() -> tuple[str, int | None, str]:
        entity = hass.entity(LIGHT)
        return entity.state, entity.attributes["brightness"], client.latest["demo/grow_light/brightness"]

    results_of(client, lambda: hass.call(LIGHT, "turn_off"))
    results_of(client, lambda: hass.call(LIGHT, "turn_on", brightness_pct=40), count=2)
    checks.becomes("a light goes on at a level", light, ("on", 102, "40"))
    results_of(client, lambda: hass.call(LIGHT, "turn_off"))
    checks.becomes("it goes off and keeps the level", light, ("off", None, "40"))
    results_of(client, lambda: hass.call(LIGHT, "turn_on"))
    checks.becomes("it goes on at that level", light, ("on", 102, "40"))
    checks.equal("only the first command carried a level", client.payloads("demo/grow_light/brightness/set"), ["40"])
