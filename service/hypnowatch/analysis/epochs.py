"""The epochs that a live stager would be given, for those who want the signals themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.core.signals import Chunk
from hypnowatch.events import StageEvent
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import Epoch, Verdict

NO_SIGNALS = Epoch(rate_hz=100.0, eeg={}, eog={})
_KEPT = "kept for the reader"


class EpochReader:
    """Runs a monitor, and stands where its stager does."""

    def __init__(self, processing: Processing, *, raw: bool = False) -> None:
        """``raw`` gives the signals as they were recorded, in place of filtered and cleaned ones."""
        self.monitor = Monitor(processing, stager=self)
        self._raw = raw
        self._kept: list[Epoch] = []

    def feed(self, chunk: Chunk) -> Iterator[tuple[int, Epoch]]:
        """Each epoch that has ended, with its number. One that the monitor would not have staged has no signals."""
        for event in self.monitor.feed(chunk):
            if isinstance(event, StageEvent):
                yield event.epoch, self._kept.pop(0) if event.reason == _KEPT else NO_SIGNALS

    def stage(self, epoch: Epoch) -> Verdict:
        if self._raw and epoch.eeg and self.monitor.path:
            epoch = _unfiltered(epoch, self.monitor.path)
        self._kept.append(epoch)
        return Verdict.unknown(_KEPT)

    def memory(self) -> dict[str, Floats]:
        return {}


def _unfiltered(epoch: Epoch, path: SignalPath) -> Epoch:
    """The epoch that has just ended as it was recorded, still with holes where a lead was bad."""
    size = len(next(iter(epoch.eeg.values())))
    columns = path.derive(path.raw.read(path.raw.end - size, path.raw.end)).T
    raw = {signal.label: column for signal, column in zip(path.layout.signals, columns, strict=True)}
    eeg, eog, emg = (
        {label: np.where(np.isnan(signal), np.nan, raw[label]) for label, signal in role.items()}
        for role in (epoch.eeg, epoch.eog, epoch.emg)
    )
    return replace(epoch, eeg=eeg, eog=eog, emg=emg)
