"""From one connection's values and stamps to runs of microvolts on the time axis."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypnowatch.channels import ChannelDetector, Interpretation, Montage
from hypnowatch.sources.lsl.description import Description
from hypnowatch.sources.repeats import Padding, Resends
from hypnowatch.sources.stamps import SenderClock
from hypnowatch.sources.timeline import Run, Timeline
from hypnowatch_dsp.arrays import Floats

NOTABLE_RATE_ERROR = 0.005


class Piece(NamedTuple):
    """Samples without a gap among them."""

    interpretation: Interpretation
    rate_hz: float
    gap_s: float
    samples: Floats
    start_s: float
    """By the sender's clock, without jitter."""
    wrong_rate_hz: float | None


class Intake:
    def __init__(self, description: Description, montage: Montage, earlier: "Intake | None" = None) -> None:
        self.description = description
        rate_hz, connector = description.rate_hz, description.connector
        self.gauge = ChannelDetector(description.interpret(montage), rate_hz, maybe_nanovolts=connector.maybe_nanovolts)
        self.timeline: Timeline = earlier.timeline if earlier else Timeline(rate_hz)
        if earlier:
            self.gauge.follow(earlier.gauge)
            self.timeline.restart(rate_hz)
        self._clock, self._resends = SenderClock(rate_hz), Resends()
        self._padding = Padding(connector.padding, rate_hz) if connector.padding else None
        self._stamps = np.empty(0)  # of the samples that the gauge holds
        self.has_placed = self._has_lost = self._was_flushed = False

    def take(self, values: NDArray[Any], stamps: Floats, wall_s: float, *, flush: bool = False) -> list[Piece]:
        samples = self.gauge.take(values, flush=flush)
        if len(self._stamps):
            stamps = np.concatenate([self._stamps, stamps])
        stamps, self._stamps = stamps[: len(samples)], stamps[len(samples) :]
        stamps = self._clock.seconds(stamps, wall_s, after_silence=self._was_flushed)
        self._was_flushed = flush
        runs = self.timeline.place(*self._resends.drop(samples, stamps), wall_s, flush=flush)
        if self._padding:
            runs = [part for run in runs for part in self._padding.strip(run)]
        return self._pieces(runs)

    def flush(self, wall_s: float) -> list[Piece]:
        """The sender has gone quiet, so whatever was held back for want of more must go on as it is."""
        return self.take(np.empty((0, self.description.channel_count)), np.empty(0), wall_s, flush=True)

    def remarks(self) -> Iterator[tuple[str, str]]:
        """What the user should know by now, each with a topic, so that it can be said once."""
        for assumption in self.gauge.interpretation.assumptions:
            yield assumption, assumption
        if self._clock.remark:
            yield self._clock.remark, self._clock.remark
        if self.timeline.clock_steps:
            yield "step", "The sender's clock was set while it was sending. No signal is missing for that."
        if self._has_lost:
            yield "loss", "Samples were lost on the way, and are marked as a gap. If it recurs, check the radio link."
        declared_hz, measured_hz = self.description.rate_hz, self.timeline.meter.settled_rate_hz
        if measured_hz and abs(measured_hz / declared_hz - 1) > NOTABLE_RATE_ERROR and not self.timeline.wrong_rate_hz:
            yield (
                "rate",
                f"It declares {declared_hz:g} Hz but delivers {measured_hz:.1f} Hz, so signal time will part from "
                "the time of day. Check the rate in the amplifier's software.",
            )

    def _pieces(self, runs: list[Run]) -> list[Piece]:
        rate_hz, wrong_rate_hz, pieces = self.description.rate_hz, self.timeline.wrong_rate_hz, []
        start_s = self.timeline.due_s - sum(run.gap_s + len(run.samples) / rate_hz for run in runs)
        for gap_s, samples in runs:
            pieces.append(Piece(self.gauge.interpretation, rate_hz, gap_s, samples, start_s + gap_s, wrong_rate_hz))
            start_s += gap_s + len(samples) / rate_hz
            self._has_lost |= self.has_placed and gap_s > 0
            self.has_placed = True
        return pieces
