"""One attempt at delivering one message, by each kind of notifier."""

import asyncio
import hashlib
import hmac
import logging
import ssl
import time
from collections.abc import Callable, Coroutine
from functools import cache
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from hypnowatch.config.notify import NotifySettings
from hypnowatch.errors import InputError
from hypnowatch.notify.messages import Message

Transport = Callable[[Message], None]

# These libraries log addresses, secrets and all.
for _name in ("apprise", "httpx", "httpcore", "mqtt", "urllib3", "requests"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())


class DeliveryError(Exception):
    """Says why in words of our own, since a library's message may quote the address."""

    def __init__(self, reason: str, *, refused: bool = False) -> None:
        super().__init__(reason)
        self.refused = refused
        """The recipient works, but does not take this message."""


def attempt(deliver: Callable[[], None]) -> DeliveryError | None:
    """Return the error, if there was one."""
    try:
        deliver()
    except DeliveryError as error:
        return error
    except Exception as error:
        return DeliveryError(type(error).__name__)
    return None


def open_transport(settings: NotifySettings) -> Transport:
    return {"apprise": _apprise, "webhook": _webhook, "mqtt": _mqtt}[settings.kind](settings)


def request(
    method: str, url: str, *, timeout_s: float, body: bytes = b"", headers: dict[str, str] | None = None
) -> None:
    import httpx

    async def exchange() -> None:
        local = urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
        async with (
            httpx.AsyncClient(timeout=None, verify=_tls(), trust_env=not local) as client,
            client.stream(method, url, content=body, headers=headers) as reply,
        ):
            if not reply.is_success:
                raise DeliveryError(f"it answers with HTTP status {reply.status_code}")

    _run_within(exchange(), timeout_s)


def _webhook(settings: NotifySettings) -> Transport:
    key = settings.secret.get_secret_value().encode() if settings.secret else b""

    def send(message: Message) -> None:
        body, sent = message.json(), str(int(time.time()))
        signature = hmac.new(key, sent.encode() + b"." + body, hashlib.sha256).hexdigest()
        headers = {
            "Content-Type": "application/json",
            "X-Hypnowatch-Timestamp": sent,
            "X-Hypnowatch-Signature": f"sha256={signature}",
        }
        request("POST", settings.url, timeout_s=settings.timeout_s, body=body, headers=headers)

    return send


def _mqtt(settings: NotifySettings) -> Transport:
    import aiomqtt

    url = urlsplit(settings.url)
    secure, prefix = url.scheme == "mqtts", url.path.strip("/") or "hypnowatch"

    async def publish(message: Message) -> None:
        async with aiomqtt.Client(
            url.hostname or "",
            url.port or (8883 if secure else 1883),
            username=unquote(url.username) if url.username else None,
            password=unquote(url.password) if url.password else None,
            tls_context=_tls() if secure else None,
            timeout=settings.timeout_s,
        ) as client:
            await client.publish(f"{prefix}/{quote(message.bed, safe='')}/alarms", message.json(), qos=1)

    return lambda message: _run_within(publish(message), settings.timeout_s)


def _apprise(settings: NotifySettings) -> Transport:
    import apprise

    services = apprise.Apprise()
    if not services.add(settings.url):
        raise InputError("Apprise does not understand a notifier's URL. Check it against Apprise's list of services.")

    def send(message: Message) -> None:
        kind = apprise.NotifyType.FAILURE if message.urgent else apprise.NotifyType.INFO
        # Declaring plain text makes Apprise escape it for services that take HTML or Markdown.
        text = apprise.NotifyFormat.TEXT
        if not services.notify(message.text, message.title, kind, body_format=text, timeout=settings.timeout_s):
            raise DeliveryError("the service did not take the message")

    return send


def _run_within(exchange: Coroutine[Any, Any, None], timeout_s: float) -> None:
    """The time limit is on the whole exchange, so a server that trickles its answer cannot hold it up."""
    loop = asyncio.SelectorEventLoop()  # the MQTT client cannot use Windows' default loop
    try:
        loop.run_until_complete(asyncio.wait_for(exchange, timeout_s))
    except DeliveryError:
        raise
    except TimeoutError:
        raise DeliveryError(f"no answer within {timeout_s:g} s") from None
    except Exception as error:
        raise DeliveryError(f"the connection failed ({type(error).__name__})") from None
    finally:
        for task in (leftovers := asyncio.all_tasks(loop)):
            task.cancel()
        if leftovers:
            loop.run_until_complete(asyncio.wait(leftovers, timeout=1))
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
