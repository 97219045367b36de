"""Limits on size, rate and connections, so that no client can crowd out the alarms."""

import asyncio
import time
from collections import Counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hypnowatch.web.refusals import refuse

MAX_BODY_BYTES = 65_536
MAX_MESSAGE_BYTES = 262_144
BODY_TIMEOUT_S = 10.0
REQUESTS_PER_S = 200
BURST = 1000
MAX_WEBSOCKETS = 512
MAX_WEBSOCKETS_AN_ADDRESS = 256
MAX_CONNECTIONS = 900  # below the 1,024 open files that many systems allow, with room for the nights
_MOST_ADDRESSES = 10_000


class TokenBuckets:
    """A token bucket for each key."""

    def __init__(self, *, per_s: float, burst: int) -> None:
        self._per_s = per_s
        self._burst = burst
        self._buckets: dict[str, tuple[float, float]] = {}

    def take(self, key: str, tokens: int = 1) -> bool:
        now_s = time.monotonic()
        left, at_s = self._buckets.pop(key, (self._burst, now_s))
        left = min(left + (now_s - at_s) * self._per_s, self._burst)
        allowed = left >= tokens
        self._buckets[key] = (left - tokens if allowed else left, now_s)
        if len(self._buckets) > _MOST_ADDRESSES:
            del self._buckets[next(iter(self._buckets))]
        return allowed


def address(scope: Scope) -> str:
    client = scope.get("client")
    return str(client[0]) if client else ""


class RequestLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._requests = TokenBuckets(per_s=REQUESTS_PER_S, burst=BURST)
        self._sockets: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._requests.take(address(scope)):
            await refuse(scope, receive, send, 429, f"Too many requests. Make at most {REQUESTS_PER_S} a second.")
        elif scope["type"] == "websocket":
            await self._counted(scope, receive, send)
        else:
            await self._with_small_body(scope, receive, send)

    async def _counted(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = address(scope)
        if self._sockets[client] >= MAX_WEBSOCKETS_AN_ADDRESS or self._sockets.total() >= MAX_WEBSOCKETS:
            await refuse(scope, receive, send, 429, "Too many websockets.")
            return
        self._sockets[client] += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._sockets -= Counter([client])

    async def _with_small_body(self, scope: Scope, receive: Receive, send: Send) -> None:
        declared = dict(scope["headers"]).get(b"content-length", b"0")
        too_large = len(declared) > 9 or int(declared) > MAX_BODY_BYTES
        body = b""
        more = True
        try:
            async with asyncio.timeout(BODY_TIMEOUT_S):
                while more and not too_large:
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        return
                    body += message.get("body", b"")
                    more = message.get("more_body", False)
                    too_large = len(body) > MAX_BODY_BYTES
        except TimeoutError:
            await refuse(scope, receive, send, 408, "The request's body did not arrive in time.")
            return
        if too_large:
            await refuse(scope, receive, send, 413, f"The request is too large. Send at most {MAX_BODY_BYTES} bytes.")
            return
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)
