"""What a bedside machine does when a station asks."""

import asyncio
import base64
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import aclosing, suppress
from typing import Any

from nats.aio.msg import Msg
from pydantic import validate_call

from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.live.traces import TraceFeed
from hypnowatch.live.ward import Ward
from hypnowatch.station import protocol
from hypnowatch.station.link import ERRORS, Link

_PIECE_BYTES = 400_000  # with base 64, within NATS's usual limit of 1 MB for a message
_MOST_EXPORTS = 4
_MOST_WATCHERS = 64


class Answers:
    def __init__(self, ward: Ward, link: Link) -> None:
        self._ward = ward
        self._link = link
        self._exports: dict[str, Iterator[bytes]] = {}
        self._watched_until_s: dict[str, float] = {}
        offered: list[Callable[..., Any]] = [
            *(ward.act, ward.acknowledge, ward.correct, ward.edit, ward.record_delivery),
            *(ward.nights, ward.night_ids, ward.events, ward.figures, ward.epoch, ward.samples),
            *(self.open_export, self.read_export, self.watch),
        ]
        self._offered = {function.__name__: validate_call(function) for function in offered}

    async def take(self, request: Msg) -> None:
        self._link.spawn(self._answer(request))  # an export must not hold up an acknowledgement

    def open_export(self, night: str, suffix: str, part: int) -> tuple[list[str], str]:
        warnings, pieces = self._ward.export(night, suffix, part)
        if len(self._exports) >= _MOST_EXPORTS:
            del self._exports[next(iter(self._exports))]
        handle = secrets.token_hex(8)
        self._exports[handle] = _resized(pieces)
        return warnings, handle

    def read_export(self, handle: str) -> str:
        """The next piece in base 64. An empty one is the last."""
        if handle not in self._exports:
            raise NotFoundError("The export was cancelled to make room for a later one. Start it again.")
        pieces = self._exports.pop(handle)
        if piece := next(pieces, b""):
            self._exports[handle] = pieces  # now the last to be given up
        return base64.b64encode(piece).decode()

    def watch(self, bed: str, inbox: str, feed: TraceFeed = "leads") -> None:
        """Send a bed's traces to an inbox, until the station stops asking."""
        self._ward.bed(bed)
        new = inbox not in self._watched_until_s
        if not inbox.startswith("_INBOX.") or (new and len(self._watched_until_s) >= _MOST_WATCHERS):
            raise InputError("Too many screens show this machine's traces. Close some.")
        self._watched_until_s[inbox] = time.monotonic() + protocol.WATCH_S
        if new:
            self._link.spawn(self._send_traces(bed, inbox, feed))

    async def _answer(self, request: Msg) -> None:
        reply: dict[str, Any]
        try:
            name, arguments = protocol.unpacked(request.data, most_bytes=100_000)
            reply = {"result": await asyncio.to_thread(self._offered[name], *arguments)}
        except InputError as error:
            reply = {"error": type(error).__name__, "message": str(error)}
        except (ValueError, KeyError, TypeError):
            reply = {"error": "", "message": "The bedside does not understand the station. Give both the same version."}
        with suppress(*ERRORS):
            await self._link.publish_in_pieces(request.reply, protocol.packed(reply))

    async def _send_traces(self, bed: str, inbox: str, feed: TraceFeed) -> None:
        async def send() -> None:
            async with aclosing(self._ward.traces(bed, feed)) as frames:
                async for frame in frames:
                    with suppress(*ERRORS):
                        if self._link.client.is_connected:
                            await self._link.publish_in_pieces(inbox, protocol.packed(frame))

        sending = asyncio.create_task(send())
        try:
            while (left_s := self._watched_until_s[inbox] - time.monotonic()) > 0:
                await asyncio.sleep(left_s)
        finally:
            sending.cancel()
            del self._watched_until_s[inbox]


def _resized(pieces: Iterator[bytes]) -> Iterator[bytes]:
    held = bytearray()
    for piece in pieces:
        held += piece
        while len(held) >= _PIECE_BYTES:
            yield bytes(held[:_PIECE_BYTES])
            del held[:_PIECE_BYTES]
    yield bytes(held)
