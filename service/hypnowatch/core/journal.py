"""Gives the events of one night their place: bed, night, number and wall time."""

from collections.abc import Iterable
from datetime import datetime

from hypnowatch.events import Event


class Journal:
    def __init__(self, *, bed: str, night: str, seq: int = 0) -> None:
        self.bed = bed
        self.night = night
        self.seq = seq

    def stamp(self, events: Iterable[Event], time: datetime | None) -> list[Event]:
        stamped = []
        for event in events:
            self.seq += 1
            texts = {name: encodable(value) for name, value in event if isinstance(value, str) and not value.isascii()}
            place = {"bed": self.bed, "night": self.night, "seq": self.seq, "time": time, "t": round(event.t, 3)}
            stamped.append(event.model_copy(update=texts | place))
        return stamped


def encodable(text: str) -> str:
    """Text that can be stored and sent. A file name in another encoding holds characters that UTF-8 has no code for."""
    return text.encode(errors="replace").decode()
