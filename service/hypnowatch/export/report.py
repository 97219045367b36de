"""The morning report: one HTML file that needs nothing else, and prints well."""

from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import jinja2

from hypnowatch import __version__
from hypnowatch.core.history import History
from hypnowatch.export.quality import lead_quality
from hypnowatch.export.remarks import remarks_of
from hypnowatch.export.spectrogram import spectrogram_url
from hypnowatch.export.triggers import AROUND_S, summarise_triggers
from hypnowatch.store.reader import StoredNight
from hypnowatch_models.staging import EPOCH_S, UNKNOWN

_ROWS = ("W", "R", "N1", "N2", "N3")
_TICK_STEPS_S = (60, 300, 600, 1800, 3600, 7200, 21600)
_MOST_TICKS = 10
_DAY_S = 86400


class _StageRun(NamedTuple):
    stage: str
    start_s: float
    stop_s: float


def render_report(history: History, *, stored: StoredNight | None = None, warning: str | None = None) -> str:
    """The mean waves around triggers are drawn only if there is a ``stored`` night to read them from."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    end_s = max(history.epochs, 1) * EPOCH_S
    stages = [history.stage(epoch) for epoch in range(history.epochs)]
    corrected = [
        epoch
        for epoch, correction in history.corrections.items()
        if correction.stage != history.stage_put_to_scorer(correction)
    ]
    doubtful = history.final.doubtful if history.final else ()
    return environment.get_template("report.html").render(
        night=history,
        figures=history.figures(),
        warning=warning,
        version=__version__,
        end_s=end_s,
        rows=_rows(stages),
        runs=_runs(stages),
        ticks=_ticks(history, end_s),
        spectrogram=spectrogram_url(history),
        leads=[lead_quality(history, label, end_s) for label in history.leads],
        triggers=summarise_triggers(history, stored),
        around_s=AROUND_S,
        incidents=history.incidents(),
        remarks=remarks_of(history),
        corrected=corrected,
        confirmed=len(history.corrections) - len(corrected),
        doubtful=[epoch for epoch in doubtful if epoch not in history.corrections],
    )


def _rows(stages: list[str]) -> list[str]:
    """A stager that merges two stages gets a row of its own for them."""
    merged = sorted(set(stages) - {*_ROWS, UNKNOWN})
    return [*_ROWS[:2], *merged, *_ROWS[2:]]


def _runs(stages: list[str]) -> list[_StageRun]:
    runs = []
    start = 0
    for stage, epochs in groupby(stages):
        stop = start + len(list(epochs))
        runs.append(_StageRun(stage, start * EPOCH_S, stop * EPOCH_S))
        start = stop
    return runs


def _ticks(history: History, end_s: float) -> range:
    """The seconds into the night at which the clock shows a round time."""
    step_s = next((step_s for step_s in _TICK_STEPS_S if end_s / step_s <= _MOST_TICKS), _DAY_S)
    started = history.clock(0)
    since_midnight_s = 3600 * started.hour + 60 * started.minute + started.second
    return range(-since_midnight_s % step_s, int(end_s), step_s)
