"""The 3 s windows of EEG that ocular analysis judges, cut from a signal path: a live one, or a file's."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise

import numpy as np

from hypnowatch.analysis.playback import stretches
from hypnowatch.core.signalpath import HINDSIGHT_S, Processing, SignalPath
from hypnowatch.core.signals import Layout, listing
from hypnowatch.errors import InputError
from hypnowatch.sources.files.base import Recording
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import scalp_sites
from hypnowatch_models.ocular.limits import AFTER_S, BEFORE_S, MIN_CHANNELS, WINDOW_S, Variant
from hypnowatch_models.ocular.scalp import Scalp
from hypnowatch_models.ocular.window import Window

_NEAR_EYES = ("FP", "AF", "F7", "F8", "F9", "F10")
_PIECE_VALUES = 250_000  # about a millisecond of copying
_NO_POSITIONS = (
    f"Fewer than {MIN_CHANNELS} EEG labels name 10-10 positions, so eye artefact is found by its waveform alone, "
    "which is less accurate. Rename the channels after their positions, such as Fp1."
)
_NONE_NEAR_EYES = (
    "No EEG lead lies near the eyes (Fp, AF, F7 or F8), so frontal brain bursts may be marked as eye artefact."
)


def eeg_labels(layout: Layout) -> list[str]:
    return [channel.label for channel in layout.channels if channel.role == "eeg"]


def too_few_channels(labels: Sequence[str]) -> str | None:
    if len(labels) >= MIN_CHANNELS:
        return None
    return (
        f"Ocular analysis needs at least {MIN_CHANNELS} EEG channels to separate the eyes from the brain, but there "
        f"are only {listing(labels)}. Record more, or clean with an EOG instead."
    )


def montage_notices(labels: Sequence[str], variant: Variant) -> list[str]:
    if variant == "published":
        return []
    if not Scalp.of(labels):
        return [_NO_POSITIONS]
    has_lead_near_eyes = any(site.startswith(_NEAR_EYES) for label in labels for site in scalp_sites(label))
    return [] if has_lead_near_eyes else [_NONE_NEAR_EYES]


class EyeWindows:
    """The EEG leads as they were recorded, unfiltered and without their bad stretches."""

    def __init__(self, path: SignalPath, lock: AbstractContextManager[object] | None = None) -> None:
        self.path = path
        self._lock = lock or nullcontext()
        layout = path.layout
        self.labels = eeg_labels(layout)
        self.leads = np.flatnonzero([layout.channels[column].role == "eeg" for column in layout.leads])

    def ready(self) -> int:
        """How many windows since the night began are complete, with their leads checked."""
        return max(int((self.path.due / self.path.layout.rate_hz - AFTER_S) / WINDOW_S), 0)

    def cut(self, start_s: float) -> Window | None:
        rate_hz = self.path.layout.rate_hz
        first_s = max(start_s - BEFORE_S, 0.0)
        eeg = self.copy(first_s, start_s + WINDOW_S + AFTER_S)
        return Window.cut(eeg, rate_hz, self.labels, start=round(start_s * rate_hz) - round(first_s * rate_hz))

    def copy(self, start_s: float, stop_s: float) -> Floats:
        """Copy the EEG in pieces, so that the lock is never held for long."""
        layout = self.path.layout
        start = round(start_s * layout.rate_hz)
        stop = min(round(stop_s * layout.rate_hz), self.path.raw.end)
        pieces = [np.empty((0, len(self.leads)))]
        for first, last in pairwise([*range(start, stop, _PIECE_VALUES // len(layout.leads)), stop]):
            with self._lock:
                piece = self.path.trusted(first, last)
            pieces.append(piece[:, self.leads])
        return np.vstack(pieces)


def file_windows(recording: Recording, starts_s: Iterable[float]) -> Iterator[tuple[float, Window | None]]:
    """The windows that begin at these rising times, as far as the recording holds them whole."""
    if refusal := too_few_channels(eeg_labels(recording.layout)):
        raise InputError(refusal)
    return _windows(recording, iter(starts_s))


def _windows(recording: Recording, starts: Iterator[float]) -> Iterator[tuple[float, Window | None]]:
    rate_hz = recording.layout.rate_hz
    start_s = next(starts, None)
    windows = None
    end_s = 0.0
    for path, _, stop in stretches(recording, Processing(clean="none"), WINDOW_S):
        windows = windows or EyeWindows(path)
        end_s = stop / rate_hz
        while start_s is not None and start_s + WINDOW_S + AFTER_S + HINDSIGHT_S <= end_s:
            yield start_s, windows.cut(start_s)
            start_s = next(starts, None)
        if start_s is None:
            return
    # The last windows have nothing after them to wait for.
    while windows and start_s is not None and start_s + WINDOW_S <= end_s + 0.5 / rate_hz:
        yield start_s, windows.cut(start_s)
        start_s = next(starts, None)
