"""A bed's source: a Data Export client, and the loop that runs it on a link."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from hypnowatch.channels import Montage
from hypnowatch.channels.intellivue_waves import WAVES
from hypnowatch.config.monitor_address import Endpoint, monitor_address
from hypnowatch.core.advice import prefixed
from hypnowatch.core.signals import Chunk, listing
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import MonitorInfo
from hypnowatch.sources.intellivue.messages import ControlMessage, MalformedError, decode
from hypnowatch.sources.intellivue.receiver import WaveReceiver
from hypnowatch.sources.intellivue.session import NO_ANSWER, REFUSED, ExportSession
from hypnowatch.sources.intellivue.transport import WAIT_S, MonitorLink, open_link
from hypnowatch.sources.notices import SourceNotices

NO_WAVES_S = 20.0
"""Longer than the descriptions of all waves take to come round."""


class ExportClient:
    """It has no port and no clock: it takes bytes, and gives bytes and chunks."""

    def __init__(self, names: Sequence[str], montage: Montage, notify: Notify, now_s: float) -> None:
        """Without ``names`` it asks for every EEG wave, and takes those that come."""
        self._notify = notify
        expected = [wave for name, wave in WAVES.items() if name in names or name in montage.channels]
        self._waves = [wave for wave in WAVES.values() if wave in expected or (wave.is_eeg and not names)]
        self._receiver = WaveReceiver(self._waves, expected, montage, notify)
        self._signal_s = now_s
        self._no_waves: str | None = None
        self.reconnect(now_s)

    def reconnect(self, now_s: float) -> None:
        # The old labels come last, since a monitor drops what is beyond its limit of waves.
        labels = [wave.label for wave in self._waves] + [wave.old_label for wave in self._waves if wave.old_label]
        self._session = ExportSession(labels, now_s)

    @property
    def associated(self) -> bool:
        return self._session.associated

    @property
    def trouble(self) -> str | None:
        return self._session.trouble or self._receiver.trouble or self._no_waves

    def receive(self, message: bytes, now_s: float) -> None:
        try:
            for news in self._session.receive(decode(message), now_s):
                if isinstance(news, MonitorInfo):
                    self._signal_s = now_s
                    self._receiver.begin(news, now_s)
                else:
                    self._receiver.take(news, now_s)
        except MalformedError as error:
            self._notify(f"A message from the monitor was ignored, because {error}.")

    def next_message(self, now_s: float) -> bytes | None:
        if self.associated and now_s - self._signal_s > NO_WAVES_S:
            self._no_waves = (
                f"It sends no usable wave among {listing(wave.name for wave in self._waves)}. "
                "Check that its EEG or BIS module is on, and that it is not in standby."
            )
            self.reconnect(now_s)  # a module that was unplugged may have dropped out of the choice of waves
        message = self._session.next_message(now_s)
        return message.encode() if message else None

    def chunks(self, now_s: float) -> list[Chunk]:
        self._receiver.release(now_s)
        chunks = self._receiver.chunks
        self._receiver.chunks = []
        if chunks:
            self._signal_s = now_s
            self._no_waves = None
        return chunks


REOPEN_S = 1.0
CENTRAL_STATION = (
    "While the monitor is connected to a central station, its export over the LAN is off. Use its serial port then."
)


class IntelliVueSource:
    def __init__(self, address: str, *, waves: Sequence[str] = (), montage: Montage, notify: Notify) -> None:
        self._address = monitor_address(address)
        self._name = f"IntelliVue at {address}"
        self._notices = SourceNotices(notify)
        self._client = ExportClient(waves, montage, self._notices.say_once, time.monotonic())
        self._link: MonitorLink | None = None
        self._reopen_s = 0.0
        self._ready: deque[Chunk] = deque()

    @property
    def trouble(self) -> str | None:
        return self._notices.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        deadline_s = time.monotonic() + timeout_s
        while not self._ready:
            try:
                self._exchange_messages()
            except OSError as error:
                self.close()
                self._reopen_s = time.monotonic() + REOPEN_S
                remedy = "the cable, that this user may open the port, and that no other program has it"
                self._notices.complain(
                    f"Cannot reach the {self._name}: {error.strerror or error}. "
                    f"Check {remedy if isinstance(self._address, str) else 'the cable and the network settings'}."
                )
            if time.monotonic() >= deadline_s:
                break
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        """Release the association, since the monitor takes no other client while it lasts."""
        link = self._link
        self._link = None
        if link:
            with suppress(OSError):
                link.send(ControlMessage.RELEASE.encode())
            with suppress(OSError):
                link.close()

    def _exchange_messages(self) -> None:
        if self._link is None:
            if time.monotonic() < self._reopen_s:
                time.sleep(WAIT_S)
                return
            self._link = open_link(self._address)
            self._client.reconnect(time.monotonic())
        messages = self._link.receive()
        now_s = time.monotonic()
        for message in messages:
            self._client.receive(message, now_s)
        while self._link.clear_to_send and (request := self._client.next_message(now_s)):
            self._link.send(request)
        self._ready += self._client.chunks(now_s)
        if trouble := self._client.trouble:
            if trouble in (NO_ANSWER, REFUSED) and isinstance(self._address, Endpoint):
                trouble = f"{trouble} {CENTRAL_STATION}"
            self._notices.complain(prefixed(f"{self._name}: ", trouble))
        elif self._ready:
            self._notices.recover(f"Receiving from the {self._name}.")
