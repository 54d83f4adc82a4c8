"""A broker that clusters: the MQTT 3.1.1 listener of NATS."""

import signal
import time
from pathlib import Path

from plant import DISCOVERY, LEVEL, RELAY, SET_RELAY, STATUS, plant

from support.checks import Checks
from support.mqtt import Client, retained
from support.process import LOOPBACK, Process, free_port


class Nats(Process):
    def __init__(self, folder: Path) -> None:
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        config = folder / "nats.conf"
        config.write_text(f"""
            server_name: test
            listen: "{LOOPBACK}:{free_port()}"
            jetstream {{ store_dir: "{folder}/jetstream" }}
            mqtt {{ listen: "{LOOPBACK}:{self.port}" }}
        """)
        super().__init__(["nats-server", "-c", config], folder / "nats.log")

    def is_ready(self) -> bool:
        return "Server is ready" in self.log()


def nats_carries_readings_commands_the_will_and_retained_state(checks: Checks, folder: Path) -> None:
    with Nats(folder) as broker, Client(broker.port, "plant/#") as client:
        client.publish(SET_RELAY, "ON", retain=True)
        with plant(folder, broker.url) as (gateway, slave):
            client.wait_for(STATUS, "online")
            client.wait_for("plant/pump/availability", "online")
            slave.registers[LEVEL] = 43
            checks.becomes("readings arrive", lambda: client.payloads("plant/pump/level"), ["42", "43"])
            checks.equal("a retained command is ignored", (slave.writes, len(gateway.log_lines("retained"))), ([], 1))
            result = client.command(SET_RELAY, '{"value": "ON", "id": 1}')
            checks.equal("a command has its result", result, {"command": "relay", "ok": True, "id": 1})
            checks.equal("it reached the device once", slave.writes, [(RELAY, 1)])
            state = {"plant/pump/availability": "online", "plant/pump/level": "43", "plant/pump/relay": "ON"}
            checks.becomes(
                "a late client gets the retained state", lambda: retained(broker.port, "plant/pump/+"), state
            )
            checks.equal("and discovery", list(retained(broker.port, DISCOVERY)), [DISCOVERY])
            time.sleep(7)  # so that the gateway has read its values back
            checks.equal("the delivery check finds no problem", gateway.api("/health")["problems"], [])
            checks.equal("and repeats no value", client.payloads("plant/pump/level"), ["42", "43"])
            checks.equal("the connection never broke", gateway.log_lines("lost the connection"), [])

            gateway.stop(signal.SIGKILL)
            checks.becomes("a kill sends the will", lambda: client.latest[STATUS], "offline")
            checks.becomes("which is retained", lambda: retained(broker.port, STATUS), {STATUS: "offline"})
            gateway.start()
            checks.becomes("a restart is online again", lambda: retained(broker.port, STATUS), {STATUS: "online"})
            checks.equal("a clean stop exits with 0", gateway.stop(), 0)
            checks.becomes("and leaves offline", lambda: retained(broker.port, STATUS), {STATUS: "offline"})
