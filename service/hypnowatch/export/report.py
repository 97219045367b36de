"""The morning report: one HTML file that needs nothing else, and prints well."""

import base64
import math
import struct
import zlib
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from hypnowatch import __version__
from hypnowatch.core.history import History
from hypnowatch_models.staging import EPOCH_S, UNKNOWN

ROWS = ("W", "R", "N1", "N2", "N3")
_RANGE_DB = 35
_MOST_COLUMNS = 3000
_PALETTE = np.array([(13, 8, 60), (60, 60, 150), (35, 145, 140), (120, 200, 90), (253, 231, 60)])


def render_report(history: History, *, warning: str | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    end_s = max(history.epochs, 1) * EPOCH_S
    stages = [history.stage(epoch) for epoch in range(history.epochs)]
    return environment.get_template("report.html").render(
        night=history,
        figures=history.figures(),
        warning=warning,
        version=__version__,
        end_s=end_s,
        rows=[*ROWS[:2], *sorted(set(stages) - {*ROWS, UNKNOWN}), *ROWS[2:]],
        runs=_runs(stages),
        ticks=_ticks(history, end_s),
        spectrogram=_spectrogram(history),
        leads=[_lead_quality(history, label, end_s) for label in history.leads],
    )


def _runs(stages: list[str]) -> list[tuple[str, float, float]]:
    runs, start = [], 0
    for stage, epochs in groupby(stages):
        stop = start + len(list(epochs))
        runs.append((stage, start * EPOCH_S, stop * EPOCH_S))
        start = stop
    return runs


def _ticks(history: History, end_s: float) -> list[float]:
    """Round clock times, ten or fewer."""
    every_s = next((60 * m for m in (1, 5, 10, 30, 60, 120, 360) if end_s / (60 * m) <= 10), 86400)
    started = history.clock(0)
    past_s = (3600 * started.hour + 60 * started.minute + started.second) % every_s
    return [float(t) for t in range(-past_s % every_s, int(end_s), every_s)]


def _lead_quality(history: History, label: str, end_s: float) -> dict[str, Any]:
    """The stretches in which a lead was not known to be sound, and the share of the night that is left."""
    spans = [
        (alarm.first.kind, alarm.first.since, end_s if alarm.until is None else alarm.until)
        for alarm in history.alarms.values()
        if alarm.first.channel == label or alarm.first.kind == "signal_lost"
    ]
    marks = [mark for mark in history.lead_use if mark.channel == label]
    ends_s = [*(mark.t for mark in marks[1:]), end_s]
    spans += [("unused", mark.t, stop_s) for mark, stop_s in zip(marks, ends_s, strict=False) if not mark.used]
    spans = [(kind, start_s, min(stop_s, end_s)) for kind, start_s, stop_s in spans if start_s < end_s]
    bad_s = reached_s = 0.0
    for _, start_s, stop_s in sorted(spans, key=lambda span: span[1]):
        bad_s, reached_s = bad_s + max(stop_s - max(start_s, reached_s), 0), max(reached_s, stop_s)
    return {"label": label, "spans": spans, "sound_percent": math.floor(1000 * (1 - bad_s / end_s)) / 10}


def _spectrogram(history: History) -> str | None:
    """A PNG as a data URL, with a column an epoch and 30 Hz at the top. Unknown epochs are left clear."""
    shown = range(0, history.epochs, math.ceil(history.epochs / _MOST_COLUMNS) or 1)
    spectra = [history.machine[epoch].spectrum_db if epoch in history.machine else b"" for epoch in shown]
    known, height = np.array([bool(spectrum) for spectrum in spectra]), max(map(len, spectra), default=0)
    if not height:
        return None
    db = np.array([np.frombuffer(spectrum or bytes(height), np.int8) for spectrum in spectra]).T[::-1].astype(float)
    shade = (db - np.percentile(db[:, known], 98)) / _RANGE_DB + 1
    planes = [np.interp(shade, np.linspace(0, 1, len(_PALETTE)), plane) for plane in _PALETTE.T]
    pixels = np.stack([*planes, np.broadcast_to(255 * known, db.shape)], axis=-1).astype(np.uint8)
    parts = {
        b"IHDR": struct.pack(">IIBBBBB", len(spectra), height, 8, 6, 0, 0, 0),
        b"IDAT": zlib.compress(b"".join(b"\x00" + row.tobytes() for row in pixels)),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in parts.items()
    )
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
