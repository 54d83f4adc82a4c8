"""A plain MQTT 3.1.1 client that records what it hears."""

import json
import ssl
import threading
import time
import uuid
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from .checks import PATIENCE, wait_for
from .process import LOOPBACK


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str
    retained: bool
    """Whether it lay on the broker when we subscribed."""
    at: float
    """When it came, by `time.monotonic`."""


class Client:
    """Connected and subscribed inside a `with` block. Make a new one after a restart of the broker."""

    def __init__(
        self,
        port: int,
        *filters: str,
        client_id: str | None = None,
        login: tuple[str, str] | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self.messages: list[Message] = []
        self.latest: dict[str, str] = {}
        """The last payload on each topic; an empty one removes the topic."""
        self._port = port
        self._filters = filters or ("#",)
        self._subscribed = threading.Event()
        client_id = client_id or uuid.uuid4().hex[:20]
        self._paho = paho.Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._paho.on_connect = lambda *_: self._subscribe()
        self._paho.on_subscribe = lambda *_: self._subscribed.set()
        self._paho.on_message = lambda _client, _data, message: self._record(message)
        if login:
            self._paho.username_pw_set(*login)
        if tls:
            self._paho.tls_set_context(tls)

    def __enter__(self) -> Self:
        self._paho.connect(LOOPBACK, self._port)
        self._paho.loop_start()
        wait_for("the broker to take a subscription", self._subscribed.is_set)
        return self

    def __exit__(self, *_: object) -> None:
        self._paho.disconnect()
        self._paho.loop_stop()

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = False, qos: int = 1) -> None:
        """With QoS 1, returns once the broker has it."""
        sent = self._paho.publish(topic, payload, qos, retain)
        if qos:
            sent.wait_for_publish(PATIENCE)

    def payloads(self, topic: str) -> list[str]:
        return [message.payload for message in list(self.messages) if message.topic == topic]

    def json(self, topic: str) -> list[Any]:
        return [json.loads(payload) for payload in self.payloads(topic) if payload]

    def wait_for(self, topic: str, payload: str) -> None:
        """Waits until this is the last payload on the topic."""
        wait_for(f"{payload} on {topic}", lambda: self.latest.get(topic) == payload)

    def command(self, topic: str, payload: str | bytes) -> dict[str, Any]:
        """Publishes a command to the gateway, and returns the next result of its device."""
        results = topic.rsplit("/", 2)[0] + "/result"
        before = len(self.payloads(results))
        self.publish(topic, payload)
        result: dict[str, Any] = wait_for(f"a result of {topic}", lambda: self.json(results)[before:])[0]
        return result

    def _subscribe(self) -> None:
        self._paho.subscribe([(topic, 0) for topic in self._filters])

    def _record(self, message: paho.MQTTMessage) -> None:
        payload = message.payload.decode(errors="replace")
        self.messages.append(Message(message.topic, payload, bool(message.retain), time.monotonic()))
        if payload:
            self.latest[message.topic] = payload
        else:
            self.latest.pop(message.topic, None)


def retained(port: int, *filters: str) -> dict[str, str]:
    """What the broker holds now."""
    mark = f"mark/{uuid.uuid4().hex}"
    with Client(port, *filters, mark) as client:
        client.publish(mark, "end")
        client.wait_for(mark, "end")
        return {message.topic: message.payload for message in client.messages if message.retained}
