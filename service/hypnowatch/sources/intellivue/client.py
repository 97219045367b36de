"""A whole client but for the port and the clock: bytes in, bytes and chunks out."""

from collections.abc import Sequence

from hypnowatch.channels import Montage
from hypnowatch.channels.intellivue_waves import WAVES
from hypnowatch.core.signals import Chunk, listing
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import Device
from hypnowatch.sources.intellivue.messages import decode
from hypnowatch.sources.intellivue.receiver import Receiver
from hypnowatch.sources.intellivue.session import Session
from hypnowatch.sources.intellivue.wire import MalformedError

MUTE_S = 20.0
"""Longer than the descriptions of all waves take to come round."""


class Client:
    def __init__(self, names: Sequence[str], montage: Montage, notify: Notify, now_s: float) -> None:
        """Without ``names`` it asks for every EEG wave, and takes those that come."""
        self._notify = notify
        expected = [wave for name, wave in WAVES.items() if name in names or name in montage.channels]
        self._waves = [wave for wave in WAVES.values() if wave in expected or (wave.is_eeg and not names)]
        self._receiver = Receiver(self._waves, expected, montage, notify)
        self._signal_s = now_s
        self._mute: str | None = None
        self.reconnect(now_s)

    def reconnect(self, now_s: float) -> None:
        self._session = Session([wave.label for wave in self._waves], now_s)

    @property
    def associated(self) -> bool:
        return self._session.associated

    @property
    def trouble(self) -> str | None:
        return self._session.trouble or self._receiver.trouble or self._mute

    def receive(self, message: bytes, now_s: float) -> None:
        try:
            for news in self._session.receive(decode(message), now_s):
                if isinstance(news, Device):
                    self._signal_s = now_s
                    self._receiver.begin(news, now_s)
                else:
                    self._receiver.take(news, now_s)
        except MalformedError as error:
            self._notify(f"A message from the monitor was ignored, because {error}.")

    def next_message(self, now_s: float) -> bytes | None:
        if self.associated and now_s - self._signal_s > MUTE_S:
            self._mute = (
                f"It sends no usable wave among {listing(wave.name for wave in self._waves)}. "
                "Check that its EEG or BIS module is on, and that it is not in standby."
            )
            self.reconnect(now_s)  # a module that was unplugged may have dropped out of the choice of waves
        message = self._session.next_message(now_s)
        return message.encode() if message else None

    def chunks(self, now_s: float) -> list[Chunk]:
        self._receiver.release(now_s)
        chunks, self._receiver.chunks = self._receiver.chunks, []
        if chunks:
            self._signal_s, self._mute = now_s, None
        return chunks
