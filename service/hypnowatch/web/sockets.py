"""The websockets: events, and traces."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from functools import lru_cache

from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from hypnowatch.errors import InputError, UnreachableError
from hypnowatch.events import Event
from hypnowatch.live.backend import Backend
from hypnowatch.web.bednames import BED_PATH
from hypnowatch.web.subscription import Subscription

MAX_WAITING = 10_000
SEND_TIMEOUT_S = 10.0


class _Wakeups:
    """Sets events of a loop from other threads. Waking the loop is slow, so once serves all that are due."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._lock = threading.Lock()
        self._due: list[asyncio.Event] = []

    def set_soon(self, event: asyncio.Event) -> None:
        with self._lock:
            self._due.append(event)
            is_first = len(self._due) == 1
        if is_first:
            with suppress(RuntimeError):  # the loop has closed, and the service is stopping
                self._loop.call_soon_threadsafe(self._set_all)

    def _set_all(self) -> None:
        with self._lock:
            due = self._due
            self._due = []
        for event in due:
            event.set()


@lru_cache(maxsize=1)
def _wakeups_of(loop: asyncio.AbstractEventLoop) -> _Wakeups:
    return _Wakeups(loop)


class _SubscriberQueue:
    """Carries events from the beds' threads to one subscriber, and gives up on one that falls too far behind."""

    def __init__(self, subscription: Subscription) -> None:
        self._subscription = subscription
        self._events: deque[str] = deque()
        self._wakeups = _wakeups_of(asyncio.get_running_loop())
        self._filled = asyncio.Event()
        self._overflowed = False

    def put(self, event: Event, text: str) -> None:
        if not self._overflowed and self._subscription.wants(event):
            self._events.append(text)
            self._overflowed = len(self._events) >= MAX_WAITING
            if len(self._events) == 1:
                self._wakeups.set_soon(self._filled)

    async def get(self) -> str:
        while not self._events:
            await self._filled.wait()
            self._filled.clear()
        if self._overflowed:
            raise TimeoutError
        return self._events.popleft()


def routes(backend: Backend) -> APIRouter:
    router = APIRouter()

    @router.websocket("/events")
    async def events(socket: WebSocket) -> None:
        async def texts(subscription: Subscription) -> AsyncGenerator[str]:
            queue = _SubscriberQueue(subscription)
            with backend.bus.listening(queue.put) as logs:
                async for text in subscription.backlog(backend, logs):
                    yield text
                logs.clear()
                while True:
                    yield await queue.get()

        async with accepted(socket):
            await send_until_closed(socket, texts(await Subscription.from_socket(socket)))

    @router.websocket(BED_PATH + "/signal")
    async def signal(socket: WebSocket, name: str, channels: str = "leads") -> None:
        async with accepted(socket):
            if channels not in ("leads", "all"):
                raise InputError("channels must be 'leads' or 'all'.")
            await send_until_closed(socket, backend.traces(name, "all" if channels == "all" else "leads"))

    @router.websocket(BED_PATH + "/samples")
    async def samples(socket: WebSocket, name: str) -> None:
        async with accepted(socket):
            await send_until_closed(socket, backend.traces(name, "samples"))

    return router


@asynccontextmanager
async def accepted(socket: WebSocket) -> AsyncIterator[None]:
    """Closes with a reason if the client asks for what cannot be given, or stops reading."""
    await socket.accept()
    try:
        yield
    except UnreachableError as error:
        await _close(socket, status.WS_1013_TRY_AGAIN_LATER, str(error))
    except InputError as error:
        await _close(socket, status.WS_1008_POLICY_VIOLATION, str(error))
    except TimeoutError:
        await _close(socket, status.WS_1013_TRY_AGAIN_LATER, "Events were not taken in time. Resume with after.")
    except (WebSocketDisconnect, OSError):
        pass


async def send_until_closed(socket: WebSocket, texts: AsyncGenerator[str]) -> None:
    """Send until the client leaves."""

    async def send() -> None:
        async with aclosing(texts):
            async for text in texts:
                async with asyncio.timeout(SEND_TIMEOUT_S):
                    await socket.send_text(text)

    async def until_closed() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass

    tasks = [asyncio.create_task(send()), asyncio.create_task(until_closed())]
    try:
        finished, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in finished:
            task.result()
    finally:
        for task in tasks:
            task.cancel()


async def _close(socket: WebSocket, code: int, reason: str) -> None:
    with suppress(TimeoutError, WebSocketDisconnect, OSError, RuntimeError):
        async with asyncio.timeout(1):
            await socket.close(code, reason.encode()[:120].decode(errors="ignore"))
