"""Recordings in BrainVision's format."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from hypnowatch.channels import Declared
from hypnowatch.formats.brainvision import BrainVisionChannel, BrainVisionFile, SegmentStart
from hypnowatch.formats.limits import PIECE_VALUES, check_limits
from hypnowatch.sources.files.gaps import GapIndex
from hypnowatch.sources.files.stored import Stored
from hypnowatch_dsp.arrays import Floats


def open_brainvision(path: Path) -> Stored:
    file = BrainVisionFile(path)
    starts = file.segment_starts()
    gaps = GapIndex()
    gaps.count = file.samples
    gaps.gaps_s = _pauses_s(starts, file.rate_hz)
    check_limits(path, span_s=gaps.span_s(file.rate_hz))
    notices = list(file.notices)
    if any(start.time is None for start in starts) and len(starts) > 1:
        notices.append(f"{path.name} was paused, but does not say for how long. It is read as continuous there.")
    return Stored(
        path=path,
        format="BrainVision",
        channels=[_declare(channel, file.sample_type) for channel in file.channels],
        rates_hz=[file.rate_hz] * len(file.channels),
        start=starts[0].time if starts and starts[0].sample == 0 else None,
        duration_s=file.samples / file.rate_hz,
        gaps_s=list(gaps.gaps_s.values()),
        notices=notices,
        read=lambda columns: gaps.segments(_blocks(file, columns)),
    )


def _declare(channel: BrainVisionChannel, sample_type: np.dtype) -> Declared:
    """Only 16-bit counts show the amplifier's range."""
    if sample_type.itemsize != 2:
        return Declared(label=channel.label, unit=channel.unit)
    counts = np.iinfo(sample_type)
    limits = (counts.min * channel.resolution, counts.max * channel.resolution)
    return Declared(label=channel.label, unit=channel.unit, range=limits)


def _pauses_s(starts: list[SegmentStart], rate_hz: float) -> dict[int, float]:
    pauses_s = {}
    for earlier, later in pairwise(starts):
        if earlier.time and later.time:
            recorded_s = (later.sample - earlier.sample) / rate_hz
            pause_s = (later.time - earlier.time).total_seconds() - recorded_s
            if pause_s * rate_hz >= 1:
                pauses_s[later.sample] = pause_s
    return pauses_s


def _blocks(file: BrainVisionFile, columns: Sequence[int]) -> Iterator[Floats]:
    step = PIECE_VALUES // len(file.channels)
    for first in range(0, file.samples, step):
        yield file.read(first, min(step, file.samples - first), columns)
