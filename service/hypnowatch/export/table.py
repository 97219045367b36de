"""The hypnogram as CSV."""

import csv
import io
from collections import defaultdict

from hypnowatch.core.history import History
from hypnowatch_models.staging import EPOCH_S, STAGES

COLUMNS = ("epoch", "onset_s", "time", "stage", "machine", "confidence", "corrected_by", "channels", "reason", "notes")
UNSCORED = "UNS"  # YASA's word for it


def render_hypnogram(history: History) -> str:
    notes = defaultdict(list)
    for t, remark in history.remarks:
        notes[min(int(t // EPOCH_S), history.epochs - 1)].append(remark)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for epoch in range(history.epochs):
        stage, machine, corrected = history.stage(epoch), history.machine.get(epoch), history.corrections.get(epoch)
        writer.writerow(
            (
                epoch,
                round(epoch * EPOCH_S),
                history.clock(epoch * EPOCH_S).isoformat(timespec="seconds"),
                stage if stage in STAGES else UNSCORED,
                history.machine_stage(epoch),
                machine and machine.confidence,
                corrected and _as_text(corrected.by or "scorer"),
                machine and _as_text(machine.channels),
                machine and machine.reason and _as_text(machine.reason),
                _as_text(" | ".join(notes[epoch])),
            )
        )
    return text.getvalue()


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running it as a formula, also one that splits cells at semicolons or tabs."""
    cell = " ".join(cell.split())
    return ";".join(f"'{piece}" if piece.lstrip(' "').startswith(tuple("=+-@")) else piece for piece in cell.split(";"))
