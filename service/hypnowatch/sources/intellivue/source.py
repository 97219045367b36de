"""The source: a client on a link."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from hypnowatch.channels import Montage
from hypnowatch.config.monitor_address import monitor_address
from hypnowatch.core.signals import Chunk
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.association import Control
from hypnowatch.sources.intellivue.client import Client
from hypnowatch.sources.intellivue.links import WAIT_S, Link, open_link
from hypnowatch.sources.notices import SourceNotices

REOPEN_S = 1.0


class IntelliVueSource:
    def __init__(self, address: str, *, waves: Sequence[str] = (), montage: Montage, notify: Notify) -> None:
        self._address, self._name = monitor_address(address), f"IntelliVue at {address}"
        self._voice = SourceNotices(notify)
        self._client = Client(waves, montage, self._voice.say_once, time.monotonic())
        self._link: Link | None = None
        self._reopen_s = 0.0
        self._ready: deque[Chunk] = deque()

    @property
    def trouble(self) -> str | None:
        return self._voice.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        deadline_s = time.monotonic() + timeout_s
        while not self._ready:
            try:
                self._converse()
            except OSError as error:
                self.close()
                self._reopen_s = time.monotonic() + REOPEN_S
                remedy = "the cable, that this user may open the port, and that no other program has it"
                self._voice.complain(
                    f"Cannot reach the {self._name}: {error.strerror or error}. "
                    f"Check {remedy if isinstance(self._address, str) else 'the cable and the network settings'}."
                )
            if time.monotonic() >= deadline_s:
                break
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        """Release the association, since the monitor takes no other client while it lasts."""
        link, self._link = self._link, None
        if link:
            with suppress(OSError):
                link.send(Control.RELEASE.encode())
            with suppress(OSError):
                link.close()

    def _converse(self) -> None:
        if self._link is None:
            if time.monotonic() < self._reopen_s:
                time.sleep(WAIT_S)
                return
            self._link = open_link(self._address)
            self._client.reconnect(time.monotonic())
        messages, now_s = self._link.receive(), time.monotonic()
        for message in messages:
            self._client.receive(message, now_s)
        while self._link.clear_to_send and (request := self._client.next_message(now_s)):
            self._link.send(request)
        self._ready += self._client.chunks(now_s)
        if trouble := self._client.trouble:
            self._voice.complain(f"{self._name}: {trouble}")
        elif self._ready:
            self._voice.recover(f"Receiving from the {self._name}.")
