"""Gives each night that has ended its final hypnogram.

The work takes seconds of processor time and, with YASA, hundreds of megabytes. So it is done in a process of its own,
which runs this module, for one night at a time. No bed waits for it.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hypnowatch.config.loading import BedConfig
from hypnowatch.core.signalpath import Processing
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.events import Event, FinalEvent, NightEvent, NoticeEvent
from hypnowatch.live.amending import BuildEvent
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.format import as_chunks
from hypnowatch.store.reader import StoredNight

RETRY_S = 30.0
MOST_ATTEMPTS = 120
"""To read or write a night, while its disk fails."""
LONGEST_S = 3600.0
FAILED = "The final hypnogram could not be made, so the live stages are used."
log = logging.getLogger(__name__)


@dataclass
class _DueNight:
    id: str
    bed: BedConfig
    only_if_promised: bool = False
    """Nights of a release without final hypnograms are left as they are."""
    result: Event | None = None
    attempts: int = 0


class Finisher:
    def __init__(self, folder: DataFolder, append: Callable[[str, BuildEvent], int]) -> None:
        self._folder = folder
        self._append = append
        self._beds: dict[str, BedConfig] = {}
        self._new_beds: list[BedConfig] = []
        self._due: list[_DueNight] = []
        self._wake = threading.Event()
        self._stopped = False
        self._process_lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None

    def watch(self, bed: BedConfig) -> None:
        self._beds[bed.bed_name] = bed
        self._new_beds.append(bed)
        self._wake.set()

    def hear(self, event: Event, text: str) -> None:
        """A listener for the event bus."""
        if isinstance(event, NightEvent) and event.state == "ended" and event.bed in self._beds:
            self._due.append(_DueNight(event.night, self._beds[event.bed]))
            self._wake.set()

    def run(self) -> None:
        while not self._stopped:
            self._wake.clear()
            self.finish_due()
            self._wake.wait(RETRY_S)

    def stop(self) -> None:
        """A night that is left unfinished is taken up at the next start."""
        with self._process_lock:
            self._stopped = True
            if self._process:
                self._process.kill()
        self._wake.set()

    def finish_due(self) -> None:
        while self._new_beds:
            bed = self._new_beds.pop()
            # The newest night may still be running, so the one before it is looked at too.
            for night_id in self._folder.ids(bed.bed_name)[-2:]:
                self._due.append(_DueNight(night_id, bed, only_if_promised=True))
        for night in self._due.copy():
            night.attempts += 1
            try:
                self._finish(night)
            except NotFoundError:
                pass  # staff have moved its file
            except InputError as error:
                if night.attempts < MOST_ATTEMPTS:
                    continue
                log.warning("The night %s gets no final hypnogram: %s", night.id, error)
            except Exception:
                log.exception("The night %s gets no final hypnogram", night.id)
            self._due.remove(night)

    def _finish(self, night: _DueNight) -> None:
        if not night.bed.final:
            return
        if night.result is None:
            with self._folder.open(night.id) as stored:
                if not _needs_final(stored, only_if_promised=night.only_if_promised):
                    return
            night.result = self._stage_apart(stored.path, night.bed)
        if (result := night.result) and not self._stopped:
            self._append(night.id, lambda _, t: result.model_copy(update={"t": t}))

    def _stage_apart(self, path: Path, processing: Processing) -> Event | None:
        """The final event, or a notice that there is none. None if the service is stopping."""
        settings = processing.model_dump_json(include=set(Processing.model_fields))
        try:
            output = self._run_process([sys.executable, "-P", "-m", __name__, str(path)], settings)
            return FinalEvent.model_validate_json(output.rpartition("\n")[2])
        except (OSError, ValueError, subprocess.SubprocessError) as error:
            if self._stopped:
                return None
            log.warning("%s: %s (%s)", path.name, FAILED, error)
            return NoticeEvent(t=0, message=FAILED)

    def _run_process(self, command: list[str], given: str) -> str:
        pipe = subprocess.PIPE
        with self._process_lock:
            if self._stopped:
                raise subprocess.SubprocessError("the service is stopping")
            # In a session of its own, Ctrl-C does not reach it and so cannot look like a failure.
            process = self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, errors="replace", start_new_session=True
            )
        with process:
            try:
                output, errors = process.communicate(given, timeout=LONGEST_S)
            finally:
                process.kill()
        last_error = errors.strip().rpartition("\n")[2]
        if process.returncode:
            raise subprocess.SubprocessError(last_error or f"its process ended with status {process.returncode}")
        if last_error:
            log.warning("%s", last_error)
        return output.strip()


def _needs_final(stored: StoredNight, *, only_if_promised: bool) -> bool:
    has_ended = stored.summary().ended
    if only_if_promised and not (has_ended and stored.header.settings.get("bed", {}).get("final")):
        return False
    if not has_ended:
        raise InputError("its end is not stored")
    types = {event.type for event in stored.events()}
    return "stage" in types and "final" not in types


def _main() -> None:
    """Print the final event of the night in the first argument. The processing settings come on standard input."""
    from hypnowatch.analysis.final import final_event

    if sys.platform != "win32":
        os.nice(10)
    processing = Processing.model_validate_json(sys.stdin.read())
    with StoredNight(Path(sys.argv[1])) as stored:
        event = final_event(as_chunks(stored.blocks(), 0.0), list(stored.events()), processing)
    print(f"\n{event.model_dump_json()}")


if __name__ == "__main__":
    _main()
