"""What every kind of recording offers."""

from collections.abc import Iterator
from datetime import datetime
from typing import Protocol

from hypnowatch.core.signals import Chunk, Layout


class Recording(Protocol):
    @property
    def layout(self) -> Layout:
        """Its EEG, EOG and EMG, at one rate."""

    @property
    def start(self) -> datetime:
        """With an offset: the local one, if the file gives none."""

    @property
    def duration_s(self) -> float:
        """The time that samples cover, so without the gaps."""

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or left out."""

    def chunks(self) -> Iterator[Chunk]: ...
