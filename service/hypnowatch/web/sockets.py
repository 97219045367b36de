"""The websockets: events, and traces."""

import asyncio
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from hypnowatch.errors import InputError
from hypnowatch.events import Event
from hypnowatch.traces import TraceFollower
from hypnowatch.ward import Ward
from hypnowatch.web.subscription import Subscription

MAX_WAITING = 10_000
SEND_TIMEOUT_S = 10.0
FRAME_S = 0.1


class _Mailbox:
    """Carries events from the beds' threads to one subscriber, and gives up on one that falls too far behind."""

    def __init__(self, subscription: Subscription) -> None:
        self._subscription = subscription
        self._events: deque[Event] = deque()
        self._loop = asyncio.get_running_loop()
        self._bell = asyncio.Event()
        self._overflowed = False

    def put(self, event: Event) -> None:
        if not self._overflowed and self._subscription.wants(event):
            self._events.append(event)
            self._overflowed = len(self._events) >= MAX_WAITING
            self._loop.call_soon_threadsafe(self._bell.set)

    async def get(self) -> Event:
        while not self._events:
            await self._bell.wait()
            self._bell.clear()
        if self._overflowed:
            raise TimeoutError
        return self._events.popleft()


def routes(ward: Ward) -> APIRouter:
    router = APIRouter()

    @router.websocket("/events")
    async def events(socket: WebSocket) -> None:
        async def send() -> None:
            subscription = Subscription.parse(socket.query_params)
            mailbox = _Mailbox(subscription)
            with ward.hub.listening(mailbox.put) as logs:
                for event in subscription.backlog(logs):
                    await _send(socket, event.model_dump_json())
                logs.clear()
                while True:
                    await _send(socket, (await mailbox.get()).model_dump_json())

        await _serve(socket, send())

    @router.websocket("/beds/{name:path}/signal")
    async def signal(socket: WebSocket, name: str) -> None:
        async def send() -> None:
            if name not in ward.beds:
                raise InputError("There is no bed of that name. GET /api/v1/beds lists them.")
            follower = TraceFollower(ward.beds[name])
            while True:
                if frame := await asyncio.to_thread(follower.next_frame):
                    async with asyncio.timeout(SEND_TIMEOUT_S):
                        await socket.send_json(frame)
                await asyncio.sleep(FRAME_S)

        await _serve(socket, send())

    return router


async def _send(socket: WebSocket, text: str) -> None:
    async with asyncio.timeout(SEND_TIMEOUT_S):
        await socket.send_text(text)


async def _serve(socket: WebSocket, sending: Coroutine[Any, Any, None]) -> None:
    """Send until the client leaves, asks for the impossible or stops reading."""

    async def until_closed() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass

    await socket.accept()
    tasks = asyncio.create_task(sending), asyncio.create_task(until_closed())
    try:
        for finished in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            finished.result()
    except InputError as error:
        await _close(socket, status.WS_1008_POLICY_VIOLATION, str(error))
    except TimeoutError:
        await _close(socket, status.WS_1013_TRY_AGAIN_LATER, "Too slow. Connect again with after.")
    except (WebSocketDisconnect, OSError):
        pass
    finally:
        for task in tasks:
            task.cancel()


async def _close(socket: WebSocket, code: int, reason: str) -> None:
    with suppress(TimeoutError, WebSocketDisconnect, OSError, RuntimeError):
        async with asyncio.timeout(1):
            await socket.close(code, reason.encode()[:120].decode(errors="ignore"))
