"""Which file is being written, where the exporter starts a new one now and then."""

import glob
from contextlib import suppress
from pathlib import Path

from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError

LOOK_S = 0.25
SIDE_BY_SIDE_S = 20.0
SIDE_BY_SIDE_TURNS = 4
"""Files that grow in turn this often within this time are written side by side, and may be of different sleepers."""


class ExportFolder:
    """A file counts as being written only once it has been seen to grow, so a copy of an old one is never taken."""

    def __init__(self, pattern: Path) -> None:
        self._pattern = pattern
        self._sizes: dict[Path, int] = {}
        self._turns: list[tuple[Path, float]] = []
        self._next_look_s = 0.0

    def sizes(self) -> dict[Path, int]:
        """Of the files that match. Only ``*`` is special, since brackets are common in names."""
        sizes = {}
        name = "*".join(map(glob.escape, self._pattern.name.split("*")))
        with suppress(OSError):
            for path in self._pattern.parent.glob(name) if "*" in name else [self._pattern]:
                with suppress(OSError):
                    sizes[path] = path.stat().st_size
        return sizes

    def current(self, now_s: float) -> Path | None:
        if "*" not in self._pattern.name:
            return self._pattern
        if now_s >= self._next_look_s:
            self._next_look_s = now_s + LOOK_S
            self._look(now_s)
        if len(self._turns) >= SIDE_BY_SIDE_TURNS:
            raise InputError(
                f"Several files that match {self._pattern} are being written: "
                f"{listing(sorted({path.name for path, _ in self._turns}))}. Only one of them can be this bed's."
            )
        return self._turns[-1][0] if self._turns else None

    def _look(self, now_s: float) -> None:
        before = self._sizes
        self._sizes = self.sizes()
        grown = [path for path, size in self._sizes.items() if size > before.get(path, size)]
        last = self._turns[-1][0] if self._turns else None
        # The one that was being written comes last if it still is, so that another does not take its place.
        if grown != [last]:
            self._turns += [(path, now_s) for path in sorted(grown, key=lambda path: path == last)]
        if len(grown) > 1 and last is None:
            self._turns *= SIDE_BY_SIDE_TURNS
        recent = [turn for turn in self._turns[-100:-1] if now_s - turn[1] < SIDE_BY_SIDE_S]
        self._turns = recent + self._turns[-1:]
