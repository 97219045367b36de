"""A stored night, for a researcher's own program."""

from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hypnowatch.channels import sensor_of, uv_per_unit
from hypnowatch.core.history import History
from hypnowatch.core.signals import Channel, Derivation, Layout
from hypnowatch.errors import InputError
from hypnowatch.events import Event
from hypnowatch.export.annotations import annotations_of
from hypnowatch.formats.edfwriter import Annotation
from hypnowatch.store.reader import Part, StoredNight
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import EPOCH_S

if TYPE_CHECKING:
    import mne  # type: ignore[import-untyped]

_MNE_TYPES = {"ecg": "ecg", "leg": "emg", "airflow": "resp", "effort": "resp"}
"""Of sensors that give a voltage. MNE takes every type but ``misc`` to be in volts."""


def open_night(path: str | PathLike[str]) -> "RecordedNight":
    """Read a night's ``.sqlite`` file, also one that is still being recorded. Raises ``InputError`` if it is none."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give a night's .sqlite file, from nights/ in the data folder.")
    return RecordedNight(Path(path))


class RecordedNight:
    """The night as it stood when it was opened. It holds no file open."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with StoredNight(path) as stored:
            self.events: list[Event] = list(stored.events())
            self._parts = stored.parts()
            header = stored.header
            self.damaged: bool = stored.damaged
            """Whether some of it could not be read, and is left out."""
        self._history = History(self.events, bed=header.bed, started=header.started, simulated=header.simulated)
        self.bed: str = header.bed
        self.started: datetime = header.started
        self.sleeper: str | None = self._history.sleeper
        self.hypnogram: list[str] = [self._history.stage(epoch) for epoch in range(self._history.epochs)]
        """A stage or ``unknown`` for each 30 s: a person's correction, else the final stage, else the live one."""
        self.in_bed: slice = slice(self._history.in_bed.start, self._history.in_bed.stop)
        """The epochs from lights off to lights on."""

    def to_mne(self, *, derived: bool = True, crop_to_lights: bool = False, part: int | None = None) -> "mne.io.Raw":
        """The unfiltered signals, with stages, alarms, notes and markers as annotations.

        ``derived`` gives the derivations that were staged, such as C4-M1, in place of the single leads.
        ``crop_to_lights`` keeps the epochs of ``in_bed``. A night in which the channels changed needs a ``part``.
        """
        try:
            import mne
        except ImportError:
            raise InputError('to_mne needs MNE-Python. Install it with: pip install "hypnowatch[mne]"') from None
        chosen = self._span(self._part(part), crop_to_lights)
        layout = chosen.layout
        samples, gaps = self._samples(chosen)
        signals = _signals(layout, derived=derived)
        kinds = [_type_and_scale(layout.channels[signal.active]) for signal in signals]
        data = np.empty((len(signals), samples.shape[1]))
        for row, signal, (_, scale) in zip(data, signals, kinds, strict=True):
            reference = 0.0 if signal.reference is None else samples[signal.reference]
            row[:] = scale * (samples[signal.active] - reference)
        info = mne.create_info([signal.label for signal in signals], layout.rate_hz, [kind for kind, _ in kinds])
        raw = mne.io.RawArray(data, info, verbose="error")
        raw.set_meas_date(self._history.clock(chosen.start_s).astimezone(UTC))
        notes = [*gaps, *annotations_of(self._history, chosen)]
        starts_s, durations_s, texts = zip(*notes, strict=True) if notes else ((), (), ())
        onsets_s = np.minimum(starts_s, raw.times[-1])  # lights on lies just past the last sample
        raw.set_annotations(mne.Annotations(onsets_s, durations_s, list(texts)), emit_warning=False)
        return raw

    def _part(self, number: int | None) -> Part:
        count = len(self._parts)
        if not count:
            raise InputError(f"The night {self._path} holds no samples.")
        if number is None and count > 1:
            raise InputError(f"The channels or the rate changed during this night. Choose a part from 1 to {count}.")
        if number is not None and not 1 <= number <= count:
            raise InputError(f"The night has no part {number}. Choose from 1 to {count}.")
        return self._parts[(number or 1) - 1]

    def _span(self, part: Part, crop_to_lights: bool) -> Part:
        if not crop_to_lights:
            return part
        start_s = max(part.start_s, self.in_bed.start * EPOCH_S)
        end_s = min(part.end_s, self.in_bed.stop * EPOCH_S)
        if end_s <= start_s:
            raise InputError("No whole epoch of this signal lies between lights off and on. Leave out crop_to_lights.")
        return Part(part.layout, start_s, end_s)

    def _samples(self, part: Part) -> tuple[Floats, list[Annotation]]:
        """(channels, samples), in which whatever is missing holds the value before it, and where that is so."""
        layout = part.layout
        first = round(part.start_s * layout.rate_hz)
        samples = np.full((len(layout.channels), round(part.end_s * layout.rate_hz) - first), np.nan)
        with StoredNight(self._path) as stored:
            for block in stored.blocks(part.start_s, part.end_s):
                if block.layout == layout:
                    samples[:, block.start - first : block.stop - first] = block.samples.T
        missing = ~np.isfinite(samples)
        edges = np.flatnonzero(np.diff(missing.all(axis=0), prepend=False, append=False)) / layout.rate_hz
        gaps = [Annotation(start_s, stop_s - start_s, "BAD_gap") for start_s, stop_s in edges.reshape(-1, 2).tolist()]
        for channel, is_missing in zip(samples, missing, strict=True):
            if is_missing.all():
                channel[:] = 0.0
            elif is_missing.any():
                positions = np.where(is_missing, is_missing.argmin(), np.arange(len(channel)))
                channel[:] = channel[np.maximum.accumulate(positions)]
        return samples, gaps


def _signals(layout: Layout, *, derived: bool) -> list[Derivation]:
    as_recorded = [Derivation(label=channel.label, active=n) for n, channel in enumerate(layout.channels)]
    if not derived:
        return as_recorded
    return [*layout.signals, *(signal for signal in as_recorded if signal.active not in layout.leads)]


def _type_and_scale(channel: Channel) -> tuple[str, float]:
    if channel.role != "other":
        return channel.role, 1e-6
    microvolts = uv_per_unit(channel.unit)
    sensor = channel.sensor or sensor_of(channel.label)  # which nights of version 0.1 do not store
    if microvolts and sensor in _MNE_TYPES:
        return _MNE_TYPES[sensor], microvolts * 1e-6
    return "misc", 1.0
