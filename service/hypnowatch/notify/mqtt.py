"""Publishing to an MQTT broker. Version 5 comes first, because only there can a broker say that it drops a message."""

import logging
import math
import secrets
import time
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from hypnowatch.config.notify import NotifySettings
from hypnowatch.notify.messages import Message
from hypnowatch.notify.transport import DeliveryError, tls_context

# Reason codes of MQTT 5, section 2.4.
_NO_SUBSCRIBERS = 0x10
_UNSUPPORTED_VERSION = 0x84
_PACKET_TOO_LARGE = 0x95
_PACKET_OVERHEAD_BYTES = 10
log = logging.getLogger(__name__)


class _NotConnectedError(DeliveryError):
    """The broker was reached, and did not take up this version of the protocol."""


class MqttPublisher:
    """Connects for each message. Alarms are rare, and a connection that is kept can be dead when one comes."""

    def __init__(self, settings: NotifySettings, name: str) -> None:
        self._settings = settings
        self._name = name
        self._prefix = urlsplit(settings.url).path.strip("/") or "hypnowatch"
        self._warning: str | None = None

    def __call__(self, message: Message) -> None:
        topic = f"{self._prefix}/{quote(message.bed, safe='')}/alarms"
        try:
            reason = _Exchange(self._settings, MQTTProtocolVersion.MQTTv5).publish(topic, message.json())
        except _NotConnectedError:
            _Exchange(self._settings, MQTTProtocolVersion.MQTTv311).publish(topic, message.json())
            self._warn("the broker has only MQTT 3.1.1, so it cannot say if it drops a message")
        else:
            self._warn("nothing subscribes to the topic" if reason == _NO_SUBSCRIBERS else None)

    def _warn(self, warning: str | None) -> None:
        if warning and warning != self._warning:
            log.warning("Sent to %s, but %s.", self._name, warning)
        self._warning = warning


class _Exchange:
    """One connection, for one message."""

    def __init__(self, settings: NotifySettings, version: MQTTProtocolVersion) -> None:
        self._url = urlsplit(settings.url)
        self._timeout_s = settings.timeout_s
        self._deadline_s = time.monotonic() + settings.timeout_s
        self._answers: list[tuple[ReasonCode, Any]] = []
        """The reason and the properties of each packet that the broker has answered with."""
        self._client = Client(
            CallbackAPIVersion.VERSION2,
            f"hypnowatch{secrets.token_hex(6)}",
            protocol=version,
            reconnect_on_failure=False,
        )
        self._client.on_connect = self._client.on_publish = self._note_answer
        self._client.on_disconnect = self._note_disconnection
        self._client.connect_timeout = settings.timeout_s
        if self._url.username:
            password = unquote(self._url.password) if self._url.password else None
            self._client.username_pw_set(unquote(self._url.username), password)
        if self._url.scheme == "mqtts":
            self._client.tls_set_context(tls_context())

    def publish(self, topic: str, payload: bytes) -> ReasonCode:
        try:
            most_bytes = self._connect()
            if len(topic) + len(payload) + _PACKET_OVERHEAD_BYTES > most_bytes:
                raise DeliveryError("the message is over the broker's size limit", refused=True)
            self._client.publish(topic, payload, qos=1)
            reason, _ = self._next_answer()
        finally:
            self._client.disconnect()
            if socket := self._client.socket():
                socket.close()
        if reason.is_failure:
            raise DeliveryError(f"the broker refuses the message: {reason}", refused=reason == _PACKET_TOO_LARGE)
        return reason

    def _connect(self) -> float:
        """Return the size of the largest packet that the broker takes."""
        port = self._url.port or (8883 if self._url.scheme == "mqtts" else 1883)
        # The client also uses the keepalive as the time limit of the TLS handshake.
        self._client.connect(self._url.hostname or "", port, keepalive=math.ceil(self._timeout_s))
        try:
            reason, properties = self._next_answer()
        except DeliveryError as error:  # some older brokers hang up, or say nothing
            raise _NotConnectedError(str(error)) from None
        if reason.is_failure:
            kind = _NotConnectedError if reason == _UNSUPPORTED_VERSION else DeliveryError
            raise kind(f"the broker refuses the connection: {reason}")
        return getattr(properties, "MaximumPacketSize", math.inf)

    def _next_answer(self) -> tuple[ReasonCode, Any]:
        while not self._answers:
            left_s = self._deadline_s - time.monotonic()
            if left_s <= 0:
                raise DeliveryError.of_timeout(self._timeout_s)
            if self._client.loop(left_s) != MQTTErrorCode.MQTT_ERR_SUCCESS and not self._answers:
                raise DeliveryError("the broker closed the connection")
        return self._answers.pop(0)

    def _note_answer(self, client: Client, userdata: Any, detail: Any, reason: ReasonCode, properties: Any) -> None:
        self._answers.append((reason, properties))

    def _note_disconnection(
        self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._answers.append((reason, properties))
