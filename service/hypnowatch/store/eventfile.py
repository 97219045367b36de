"""A few events as lines of JSON, for what must outlast a restart and cannot wait for a night's file."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hypnowatch.events import Event, parse_event


class EventFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> list[Event] | None:
        """None if the file is not there, or not whole."""
        try:
            return [parse_event(line) for line in self.path.read_bytes().splitlines()]
        except (OSError, ValueError):
            return None

    def append(self, events: Iterable[Event]) -> None:
        _write(self.path, "ab", events)

    def replace(self, events: Iterable[Event]) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self.path.with_suffix(".new")
        _write(draft, "wb", events)
        draft.replace(self.path)

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()


def _write(path: Path, mode: str, events: Iterable[Event]) -> None:
    with open(path, mode, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write("".join(f"{event.model_dump_json()}\n" for event in events).encode())
