"""Plain HTTP: signed webhooks, and the request that the heartbeat also uses."""

import asyncio
import hashlib
import hmac
import time
from urllib.parse import urlsplit

from hypnowatch.config.notify import NotifySettings
from hypnowatch.config.web import is_loopback
from hypnowatch.notify.messages import Message
from hypnowatch.notify.transport import DeliveryError, tls_context


class Webhook:
    def __init__(self, settings: NotifySettings) -> None:
        self._settings = settings
        self._key = settings.secret.get_secret_value().encode() if settings.secret else b""

    def __call__(self, message: Message) -> None:
        body = message.json()
        timestamp = str(int(time.time()))
        signature = hmac.new(self._key, timestamp.encode() + b"." + body, hashlib.sha256).hexdigest()
        headers = {
            "Content-Type": "application/json",
            "X-Hypnowatch-Timestamp": timestamp,
            "X-Hypnowatch-Signature": f"sha256={signature}",
        }
        request("POST", self._settings.url, timeout_s=self._settings.timeout_s, body=body, headers=headers)


def request(
    method: str, url: str, *, timeout_s: float, body: bytes = b"", headers: dict[str, str] | None = None
) -> None:
    """The time limit is on the whole exchange, so a server that answers byte by byte cannot extend it."""
    import httpx

    async def exchange() -> int:
        use_proxy = not is_loopback(urlsplit(url).hostname or "")
        async with (
            asyncio.timeout(timeout_s),
            httpx.AsyncClient(timeout=None, verify=tls_context(), trust_env=use_proxy) as client,
            client.stream(method, url, content=body, headers=headers) as reply,
        ):
            return reply.status_code

    loop = asyncio.new_event_loop()  # asyncio.run would wait for a name lookup that hangs
    try:
        status = loop.run_until_complete(exchange())
    except TimeoutError:
        raise DeliveryError.of_timeout(timeout_s) from None
    finally:
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()
    if not httpx.codes.is_success(status):
        raise DeliveryError.of_http_status(status)
