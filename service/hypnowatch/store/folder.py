"""The data folder: which nights there are, and who may write them."""

import errno
import hashlib
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

import filelock
import platformdirs

from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.status import NightSummary
from hypnowatch.store.eventfile import EventFile
from hypnowatch.store.format import Header
from hypnowatch.store.reader import StoredNight
from hypnowatch.store.writer import NightWriter

_ID = re.compile(r"[0-9a-f]{8}-[0-9]{4,9}-[0-9a-f]{8}")
_DISK_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS)
_NO_SUCH_NIGHT = "There is no night with that id. `hypnowatch nights` lists them."
_SHARED_MEMORY = Path("/dev/shm")


def bed_key(bed: str) -> str:
    """Stands for a bed in file names and night ids, so that its name never becomes part of a path."""
    return hashlib.sha256(bed.encode(errors="replace")).hexdigest()[:8]


def night_number(night: str) -> int:
    """A bed's nights are numbered, which keeps them in order whatever the clock does."""
    if not _ID.fullmatch(night):
        raise NotFoundError(_NO_SUCH_NIGHT)
    return int(night.split("-")[1])


def new_night_id(bed: str, *, after: str | None) -> str:
    number = night_number(after) + 1 if after else 1
    return f"{bed_key(bed)}-{number:04}-{secrets.token_hex(4)}"


class DataFolder:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or platformdirs.user_data_path("hypnowatch", appauthor=False)
        self.saved_beds = self.path / "beds.toml"
        self._nights = self.path / "nights"
        self._waiting = self.path / "waiting"
        """For nights that have events and no sample yet."""

    def claim(self, bed: str) -> ExitStack:
        """Become the one writer of a bed's nights, until the result is closed or this process ends in any way."""
        with ExitStack() as held:
            try:
                # This lock holds even if the data folder is removed or cannot be written.
                if beside := self._beside(bed, ".lock"):
                    _lock(beside, held)
                _lock(self.prepare("locks") / bed_key(bed), held)
            except filelock.Timeout:
                raise InputError(
                    f"Another hypnowatch is recording the bed {bed!r} in {self.path}. "
                    "Stop it, or give another --data-dir."
                ) from None
            except OSError as error:
                if error.errno not in _DISK_TROUBLE:  # which raises an alarm, and must not stop the monitoring
                    raise InputError(
                        f"Cannot record in {self.path}: {error.strerror}. Give another --data-dir."
                    ) from None
            return held.pop_all()

    def prepare(self, folder: str = "") -> Path:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self.path / folder).mkdir(mode=0o700, exist_ok=True)
        return self.path / folder

    def free_bytes(self) -> int:
        """Of the disk that the folder is on, or would be made on. It blocks for as long as that disk hangs."""
        for folder in (self.path, *self.path.absolute().parents):
            try:
                return shutil.disk_usage(folder).free
            except FileNotFoundError:
                continue
            except OSError:
                break
        return 0

    def unstored_events(self, bed: str) -> EventFile | None:
        """Where a bed keeps the events that it has sent and could not store."""
        path = self._beside(bed, ".unstored.v1.jsonl")
        return EventFile(path) if path else None

    def duty(self, bed: str) -> EventFile:
        """A copy of a bed's latest ``duty`` event, so that it stays in standby if its night's file is taken away."""
        return EventFile(self.path / "duty" / f"{bed_key(bed)}.v1.jsonl")

    def waiting_writer(self, header: Header) -> NightWriter:
        return self.writer(self._waiting / _file_name(header.id, header.started), header)

    def started_writer(self, header: Header, *, waited_in: Path | None) -> NightWriter:
        return self.writer(self._nights / _file_name(header.id, header.started), header, waited_in)

    def writer(self, path: Path, header: Header | None = None, waited_in: Path | None = None) -> NightWriter:
        return NightWriter(path, header, waited_in)

    def ids(self, bed: str) -> list[str]:
        """The ids of a bed's stored nights, the oldest first. Some may have no samples."""
        return sorted(_paths(f"{bed_key(bed)}-*", self._waiting, self._nights), key=night_number)

    def open(self, night: str) -> StoredNight:
        path = _paths(night, self._waiting, self._nights).get(night) if _ID.fullmatch(night) else None
        if path is None:
            raise NotFoundError(_NO_SUCH_NIGHT)
        return StoredNight(path)

    def summaries(self) -> list[NightSummary]:
        summaries = []
        for night, path in _paths("*", self._nights).items():
            try:
                with StoredNight(path) as stored:
                    summaries.append(stored.summary())
            except InputError as error:
                summaries.append(NightSummary(id=night, bed="?", damage=str(error)))
        return summaries

    def _beside(self, bed: str, suffix: str) -> Path | None:
        """A file of this bed and folder that does not share the fate of the folder's disk."""
        folder = runtime_folder()
        own = hashlib.sha256(os.fsencode(self.path.resolve())).hexdigest()[:16]
        return folder / f"{own}-{bed_key(bed)}{suffix}" if folder else None


def runtime_folder() -> Path | None:
    """A private folder that outlasts the process, in memory where the system offers that."""
    try:
        parent = _SHARED_MEMORY if _SHARED_MEMORY.is_dir() else Path(tempfile.gettempdir())
        if sys.platform == "win32":  # where the temporary folder is the user's own
            folder = parent / "hypnowatch"
            folder.mkdir(exist_ok=True)
            return folder
        folder = parent / f"hypnowatch-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    is_private = found.st_uid == os.getuid() and found.st_mode & 0o077 == 0
    return folder if stat.S_ISDIR(found.st_mode) and is_private else None


def _lock(path: Path, held: ExitStack) -> None:
    lock = filelock.FileLock(path, mode=0o600, thread_local=False)
    lock.acquire(blocking=False)
    held.callback(lock.release)


def _file_name(night: str, started: datetime) -> str:
    return f"{started:%Y-%m-%d_%H%M}_{night}.sqlite"


def _paths(pattern: str, *folders: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for folder in folders:
        with suppress(OSError):
            found |= {path.stem.rpartition("_")[2]: path for path in sorted(folder.glob(f"*_{pattern}.sqlite"))}
    return {night: path for night, path in found.items() if _ID.fullmatch(night)}
