"""Gives the events of one night their place: bed, night, number and wall time."""

from collections.abc import Iterable
from datetime import datetime

from hypnowatch.events import Event


class Journal:
    def __init__(self, *, bed: str, night: str, seq: int = 0) -> None:
        self.bed, self.night, self.seq = bed, night, seq

    def stamp(self, events: Iterable[Event], time: datetime) -> list[Event]:
        stamped = []
        for event in events:
            self.seq += 1
            place = {"bed": self.bed, "night": self.night, "seq": self.seq, "time": time, "t": round(event.t, 3)}
            stamped.append(event.model_copy(update=place))
        return stamped
