"""The data folder: which nights there are, and who may write them."""

import errno
import hashlib
import re
import secrets
import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import filelock
import platformdirs

from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.status import NightSummary
from hypnowatch.store.reader import StoredNight

_ID = re.compile(r"[0-9a-f]{8}-[0-9]{4,9}-[0-9a-f]{8}")
_DISK_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EIO)


def bed_key(bed: str) -> str:
    """Stands for a bed in file names and night ids, so that its name never becomes part of a path."""
    return hashlib.sha256(bed.encode(errors="replace")).hexdigest()[:8]


def night_number(night: str) -> int:
    """A bed's nights are numbered, which keeps them in order whatever the clock does."""
    if not _ID.fullmatch(night):
        raise NotFoundError("There is no night with that id. `hypnowatch nights` lists them.")
    return int(night.split("-")[1])


class DataFolder:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or platformdirs.user_data_path("hypnowatch", appauthor=False)
        self.saved_beds = self.path / "beds.toml"
        self._nights = self.path / "nights"

    def claim(self, bed: str) -> filelock.BaseFileLock:
        """Become the one writer of a bed's nights, until the lock is released or this process ends in any way."""
        lock = filelock.FileLock(self.path / "locks" / bed_key(bed), mode=0o600, thread_local=False)
        try:
            self.prepare("locks")
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"Another hypnowatch is recording the bed {bed!r} in {self.path}. Stop it, or give another --data-dir."
            ) from None
        except OSError as error:
            if error.errno not in _DISK_TROUBLE:  # which raises an alarm, and must not stop the monitoring
                raise InputError(f"Cannot record in {self.path}: {error.strerror}. Give another --data-dir.") from None
        return lock

    def prepare(self, folder: str = "") -> Path:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self.path / folder).mkdir(mode=0o700, exist_ok=True)
        return self.path / folder

    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self.path).free
        except OSError:
            return 0

    def new_id(self, bed: str, *, after: str | None = None) -> str:
        number = max((night_number(night) for night in [*self.ids(bed), *filter(None, [after])]), default=0) + 1
        return f"{bed_key(bed)}-{number:04}-{secrets.token_hex(4)}"

    def new_path(self, night: str, started: datetime) -> Path:
        return self._nights / f"{started:%Y-%m-%d_%H%M}_{night}.sqlite"

    def ids(self, bed: str) -> list[str]:
        """The ids of a bed's stored nights, the oldest first."""
        return sorted(self._paths(f"{bed_key(bed)}-*"), key=night_number)

    def open(self, night: str) -> StoredNight:
        path = self._paths(night).get(night) if _ID.fullmatch(night) else None
        if path is None:
            raise NotFoundError("There is no night with that id. `hypnowatch nights` lists them.")
        return StoredNight(path)

    def summaries(self) -> list[NightSummary]:
        summaries = []
        for night, path in self._paths("*").items():
            try:
                with StoredNight(path) as stored:
                    summaries.append(stored.summary())
            except InputError as error:
                summaries.append(NightSummary(id=night, bed="?", damage=str(error)))
        return summaries

    def _paths(self, pattern: str) -> dict[str, Path]:
        found = {}
        with suppress(OSError):
            found = {path.stem.rpartition("_")[2]: path for path in sorted(self._nights.glob(f"*_{pattern}.sqlite"))}
        return {night: path for night, path in found.items() if _ID.fullmatch(night)}
