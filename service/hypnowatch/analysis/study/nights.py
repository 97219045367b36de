"""A scored night, opened: its stages on the recording's grid of epochs, and its epochs as a live stager gets them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, repeat

import numpy as np

from hypnowatch.analysis.epochs import NO_SIGNALS, EpochReader
from hypnowatch.analysis.study.pairing import Pair
from hypnowatch.config.loading import BedConfig
from hypnowatch.core.signals import Chunk, listing
from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms import read_hypnogram
from hypnowatch.sources.files import open_recording
from hypnowatch_dsp.arrays import Ints
from hypnowatch_models.electrodes import words
from hypnowatch_models.staging import EPOCH_S, NO_STAGE, STAGES, Epoch
from hypnowatch_models.tables import Table

INPUTS = ("raw", "filtered", "cleaned")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the nights of a study."""

    bed: BedConfig = field(default_factory=lambda: BedConfig.model_validate({}))
    channels: tuple[str, ...] = ()
    """If any are named, the others are not used."""
    codes: str | None = None
    scorer: str | None = None
    """Whose stages to take, where a hypnogram holds several people's."""
    rate_hz: float | None = None
    """Of CSV or XDF files that give none."""
    wake_margin_min: float | None = None
    """Cut each night to this long before its first sleep and after its last."""


class ScoredTable:
    def __init__(self, pair: Pair, reading: Reading) -> None:
        table = Table.load(pair.path)
        labels = choose(reading.channels, table.channels, where=str(pair.path))
        kept = _within_margin(table.stages, reading.wake_margin_min)
        measures = table.measures[kept][:, [table.channels.index(label) for label in labels]]
        self.table = replace(table, channels=labels, measures=measures, stages=table.stages[kept])
        self.path = pair.path
        self.person = table.person
        self.stages = self.table.stages
        if not self.table.eeg:
            raise InputError(f"There is no EEG among {listing(labels)} of {pair.path}. Staging needs one.")
        if (self.stages == NO_STAGE).all():
            raise InputError(f"{pair.path} has no scored epoch. Leave it out.")


class ScoredRecording:
    def __init__(self, pair: Pair, reading: Reading, tell: Callable[[str], None]) -> None:
        self.path = pair.path
        self.person = pair.person
        self._bed = reading.bed
        hypnogram = read_hypnogram(pair.hypnogram or pair.path, codes=reading.codes, scorer=reading.scorer)
        self._open = partial(open_recording, pair.path, reading.bed, rate_hz=reading.rate_hz, stream=reading.bed.lsl)
        recording = self._open()
        for notice in (*recording.notices, *hypnogram.notices):
            tell(notice)
        layout = recording.layout
        labels = choose(reading.channels, [signal.label for signal in layout.signals], where=str(pair.path))
        self._signals = {signal.label: signal for signal in layout.signals if signal.label in labels}
        self.eeg_labels = tuple(label for label in labels if layout.role(self._signals[label]) == "eeg")
        if not self.eeg_labels:
            raise InputError(f"There is no EEG among {listing(labels)} of {pair.path}. Name an EEG in --channels.")
        # Monitoring starts where an epoch of the scorer's does.
        before, self._skipped_s = divmod(round(hypnogram.offset_from(recording.start), 3), EPOCH_S)
        span_s = recording.duration_s
        last = np.flatnonzero(hypnogram.stages != NO_STAGE).max(initial=-1)
        if (before + last + 1) * EPOCH_S + self._skipped_s > span_s:  # gaps may make up the difference
            span_s += sum(chunk.gap_s for chunk in recording.chunks())
        entries = np.arange(max(int((span_s - self._skipped_s + 1e-6) // EPOCH_S), 0)) - int(before)
        inside = (entries >= 0) & (entries < len(hypnogram.stages))
        stages = np.full(len(entries), NO_STAGE)
        stages[inside] = hypnogram.stages[entries[inside]]
        scored = np.flatnonzero(stages != NO_STAGE)
        if not len(scored):
            raise InputError(
                f"No scored epoch of {pair.hypnogram} lies within {pair.path}. Check that they belong together."
            )
        if (outside := int((hypnogram.stages != NO_STAGE).sum()) - len(scored)) > 1:
            tell(f"{outside} scored epochs of {pair.hypnogram} lie outside the recording, and are left out.")
        kept = _within_margin(stages, reading.wake_margin_min)
        self.stages: Ints = stages[: scored[-1] + 1][kept]
        self._skipped_s += kept.start * EPOCH_S

    def epochs(self, input: str = "cleaned") -> Iterator[Epoch]:
        """One epoch for each of ``stages``, through the same monitor as a live bed. ``input`` is one of ``INPUTS``."""
        return islice(chain(self._monitored(input), repeat(NO_SIGNALS)), len(self.stages))

    def _monitored(self, input: str) -> Iterator[Epoch]:
        # Opened anew, so that a study of hundreds of nights holds one at a time.
        recording = self._open()
        processing = self._bed if input == "cleaned" else self._bed.model_copy(update={"clean": "none"})
        reader = EpochReader(processing, raw=input == "raw")
        layout = recording.layout
        if len(self._signals) < len(layout.signals):
            needed = {column for signal in self._signals.values() for column in (signal.active, signal.reference)}
            reader.monitor.mark_unused(layout.channels[n].label for n in layout.leads if n not in needed)
        for chunk in skip(recording.chunks(), self._skipped_s):
            for _, epoch in reader.feed(chunk):
                yield self._chosen_leads(epoch)

    def _chosen_leads(self, epoch: Epoch) -> Epoch:
        eeg, eog, emg = (
            {label: signal for label, signal in role.items() if label in self._signals}
            for role in (epoch.eeg, epoch.eog, epoch.emg)
        )
        return replace(epoch, eeg=eeg, eog=eog, emg=emg)


Night = ScoredTable | ScoredRecording


def open_night(pair: Pair, reading: Reading, tell: Callable[[str], None]) -> Night:
    return ScoredRecording(pair, reading, tell) if pair.hypnogram else ScoredTable(pair, reading)


def choose(wanted: Sequence[str], labels: Sequence[str], *, where: str) -> tuple[str, ...]:
    """The labels that these names mean, or all if none is named. ``fpz-cz`` will do for ``EEG Fpz-Cz``."""
    chosen: list[str] = []
    for name in wanted:
        exact = [label for label in labels if label == name]
        alike = [label for label in labels if words(name) and _holds(words(label), words(name))]
        if not (exact or alike):
            raise InputError(f"{where} has no channel {name!r}. Choose from {listing(labels)}.")
        chosen += exact or alike
    return tuple(dict.fromkeys(chosen or labels))


def skip(chunks: Iterable[Chunk], seconds: float) -> Iterator[Chunk]:
    """Leave out the beginning of a recording, gaps included."""
    for chunk in chunks:
        if seconds > 0:
            gap_s = max(chunk.gap_s - seconds, 0.0)
            seconds = max(seconds - chunk.gap_s, 0.0)
            dropped = round(seconds * chunk.layout.rate_hz)
            seconds = seconds - len(chunk.samples) / chunk.layout.rate_hz if dropped >= len(chunk.samples) else 0.0
            chunk = replace(chunk, samples=chunk.samples[dropped:], gap_s=gap_s)
        if len(chunk.samples) or chunk.gap_s:
            yield chunk


def _holds(label: tuple[str, ...], name: tuple[str, ...]) -> bool:
    """Whether a label begins with a name, or does so after the word for its kind."""
    return label[: len(name)] == name or (label[:1] in (("EEG",), ("EOG",), ("EMG",)) and _holds(label[1:], name))


def _within_margin(stages: Ints, margin_min: float | None) -> slice:
    asleep = np.flatnonzero(stages > STAGES.index("W"))
    if margin_min is None or not len(asleep):
        return slice(0, None)
    margin = round(margin_min * 60 / EPOCH_S)
    return slice(max(int(asleep[0]) - margin, 0), int(asleep[-1]) + margin + 1)
