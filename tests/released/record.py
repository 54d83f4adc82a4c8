"""Records demo.toml, topics.txt and state/ from the binary in $BUS2MQTT. See README.md."""

import json
import re
import shutil
import signal
import tempfile
import time
from pathlib import Path

from support.checks import wait_for
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client

HERE = Path(__file__).parent
# The test leaves this device out, so its topics must be cleared.
SPARE_DEVICE = """
[device.spare]
bus = "cellar"
protocol = "modbus"
address = 0x91
register.level.address = 0
"""


def describe(latest: dict[str, str]) -> list[str]:
    """The lines of topics.txt, which README.md explains."""
    lines = []
    for topic, payload in sorted(latest.items()):
        if not topic.endswith("/config"):
            lines.append(f"topic {topic}")
            continue
        discovery = json.loads(payload)
        lines.append(f"device {topic} {discovery['device']['identifiers'][0]}")
        for component in discovery["components"].values():
            state_topic = component.get("state_topic") or component.get("topic") or "-"
            unique_id = component["unique_id"]
            command_topic = component.get("command_topic", "-")
            lines.append(f"  {component['platform']} {unique_id} {state_topic} {command_topic}")
    return lines


def record(folder: Path) -> None:
    with Mosquitto(folder) as broker, Gateway.demo(folder, broker.url) as demo:
        config_file = next(folder.glob("bus2mqtt-demo-*/config.toml"))
        config = config_file.read_text()
        (HERE / "demo.toml").write_text(re.sub(r"tcp://[0-9.:]+", "tcp://SHED", config))
        with Client(broker.port) as client:
            wait_for("every device", lambda: demo.api("/health")["devices"]["online"] == 11, 90)
            time.sleep(20)  # details such as firmware versions are read last
            (HERE / "topics.txt").write_text("\n".join(describe(client.latest)) + "\n")
            config_file.write_text(config + (HERE / "rule.toml").read_text() + SPARE_DEVICE)
            demo.send_signal(signal.SIGHUP)
            client.wait_for("demo/spare/availability", "offline")
            time.sleep(5)  # the reload restarts the bus

        def set_value(device: str, entity: str, body: object) -> None:
            demo.api(f"/api/devices/{device}/entities/{entity}", body, method="PUT")

        set_value("tank", "backlight", 17)
        set_value("tank", "target_temperature", 27)
        broker.stop()  # so that the events wait
        set_value("thermostat", "setpoint", 28)
        wait_for("the rule to trip", lambda: demo.api("/health")["events"]["waiting"])
        set_value("valves", "relay_2", {"value": "ON", "for": "20s"})
        time.sleep(5)  # so that everything is stored
        demo.stop(signal.SIGKILL)
        shutil.rmtree(HERE / "state", ignore_errors=True)
        shutil.copytree(next(folder.glob("**/rules.json")).parent, HERE / "state")


with tempfile.TemporaryDirectory() as temporary:
    record(Path(temporary))
