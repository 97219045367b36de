"""The hypnogram as CSV."""

import csv
import io
from collections import defaultdict

from hypnowatch.core.history import History
from hypnowatch.export.remarks import remarks_of
from hypnowatch_models.staging import EPOCH_S, STAGES

COLUMNS = (
    *("epoch", "onset_s", "time", "stage", "machine", "confidence", "corrected_by", "channels", "reason", "notes"),
    *("in_bed", "confirmed_by", "final"),
)
"""Programs may pick them by position, so new ones go at the end."""
UNSCORED = "UNS"  # YASA's word for it
_FORMULA_STARTS = ("=", "+", "-", "@")


def render_hypnogram(history: History) -> str:
    notes = defaultdict(list)
    for remark in remarks_of(history):
        epoch = min(int(remark.at_s // EPOCH_S), history.epochs - 1)
        notes[epoch].append(remark.text)
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS)
    writer.writeheader()
    writer.writerows(_row(history, epoch, notes[epoch]) for epoch in range(history.epochs))
    return text.getvalue()


def _row(history: History, epoch: int, notes: list[str]) -> dict[str, object]:
    stage = history.stage(epoch)
    row: dict[str, object] = {
        "epoch": epoch,
        "onset_s": round(epoch * EPOCH_S),
        "time": history.clock(epoch * EPOCH_S).isoformat(timespec="seconds"),
        "stage": stage if stage in STAGES else UNSCORED,
        "machine": history.machine_stage(epoch),
        "in_bed": epoch in history.in_bed,
        "final": history.final_stage(epoch) if history.final else None,
        "notes": _as_text(" | ".join(notes)),
    }
    if machine := history.machine.get(epoch):
        row["confidence"] = machine.confidence
        row["channels"] = _as_text(machine.channels)
        row["reason"] = _as_text(machine.reason or "")
    if correction := history.corrections.get(epoch):
        is_confirmed = correction.stage == history.stage_put_to_scorer(correction)
        row["confirmed_by" if is_confirmed else "corrected_by"] = _as_text(correction.by or "scorer")
    return row


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running the cell as a formula, also one that splits cells at semicolons or tabs."""
    pieces = " ".join(cell.split()).split(";")
    return ";".join(f"'{piece}" if piece.lstrip(' "').startswith(_FORMULA_STARTS) else piece for piece in pieces)
