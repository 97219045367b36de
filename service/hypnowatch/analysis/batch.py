"""Scores many recordings, and gives a line of figures for each. A bad file costs only itself."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hypnowatch.analysis import scoring
from hypnowatch.analysis.parallel import in_processes
from hypnowatch.config.loading import BedConfig
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.history import SleepFigures
from hypnowatch.errors import InputError
from hypnowatch.sources.files import open_recording
from hypnowatch_models.errors import ModelError


@dataclass(frozen=True, kw_only=True)
class Batch:
    """How to score each file."""

    bed: BedConfig
    rules: AlarmRules
    rate_hz: float | None = None
    final: bool = False
    with_events: bool = False
    report_folder: Path | None = None

    def run(self, files: Sequence[Path]) -> Iterator["Scored | Refused"]:
        """In the order of the files."""
        named = list(zip(files, distinct_names(files), strict=True))
        return in_processes(self.try_to_score, named, if_killed=_killed)

    def try_to_score(self, named: tuple[Path, str]) -> "Scored | Refused":
        file, name = named
        try:
            return self._score(file, name)
        except (InputError, ModelError) as error:
            return Refused(name, str(error))
        except Exception as error:
            return Refused(name, f"hypnowatch failed on {file} with {type(error).__name__}. Score it alone to see why.")

    def _score(self, file: Path, name: str) -> "Scored":
        recording = open_recording(file, self.bed, rate_hz=self.rate_hz, stream=self.bed.lsl)
        events = list(scoring.score(recording, self.bed, self.rules, bed=name, final=self.final))
        history = scoring.history_of(recording, events, bed=name)
        if self.report_folder:
            scoring.write_report(history, self.report_folder / f"{name}.html", protect=file)
        return Scored(
            name=name,
            notices=tuple(recording.notices),
            figures=history.figures(),
            urgent_alarms=sum(incident.urgent for incident in history.incidents()),
            event_lines=tuple(event.model_dump_json() for event in events) if self.with_events else (),
        )


@dataclass(frozen=True, kw_only=True)
class Scored:
    name: str
    notices: tuple[str, ...]
    figures: SleepFigures
    urgent_alarms: int
    event_lines: tuple[str, ...]
    """Its events as JSON, if they were asked for."""


@dataclass(frozen=True)
class Refused:
    name: str
    reason: str


def distinct_names(files: Sequence[Path]) -> list[str]:
    """Each file's stem. Where two share one, their numbers and folders tell them apart."""
    counts = Counter(file.stem.casefold() for file in files)
    names = []
    for number, file in enumerate(files, 1):
        folder = Path(os.path.abspath(file)).parent.name  # noqa: PTH100 (a link keeps the folder that it is in)
        names.append(file.stem if counts[file.stem.casefold()] == 1 else f"{folder}_{file.stem}_{number}")
    return names


def _killed(named: tuple[Path, str]) -> Refused:
    file, name = named
    return Refused(name, f"The process that scored {file} was ended. It may have needed more memory than there is.")
