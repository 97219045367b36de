"""One connection to an LSL outlet: its description, its queue, and its samples as microvolts on the time axis."""

import math
import weakref
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypnowatch.channels import ChannelDetector, Declared, Interpretation, MastoidMemory, Montage, interpret
from hypnowatch.channels.connectors import Connector, Identity, recognise
from hypnowatch.core.advice import prefixed
from hypnowatch.errors import InputError
from hypnowatch.sources.lsl.discovery import Sighting, identify, read_text, refusal
from hypnowatch.sources.lsl.network import load_pylsl, lsl_errors
from hypnowatch.sources.repeats import Padding, Resends
from hypnowatch.sources.stamps import SenderClock
from hypnowatch.sources.timeline import Run, Timeline
from hypnowatch_dsp.arrays import Floats

TIMEOUT_S = 1.0
QUEUE_SAMPLES = 4_000_000
"""liblsl's queues, of all streams together. It allocates 16 bytes for each place at once, used or not.

A queue also bounds the sender's, so it alone decides how long a burst can be: hours for a single bed.
"""
QUEUE_BYTES = 512_000_000
"""What those queues may hold when they are full."""
LEAST_QUEUE_S = 120
BACKLOG_BYTES = 256_000_000
PULL_S = 4.0
NOTABLE_RATE_ERROR = 0.005

open_streams: "weakref.WeakSet[object]" = weakref.WeakSet()
"""The streams among which the memory for queues is shared."""


@dataclass(frozen=True, kw_only=True)
class Description(Identity):
    """What a stream says about itself."""

    channels: tuple[Declared, ...] = ()
    """Empty for a stream that is refused anyway."""
    speed: float = 1.0
    """How many times faster than real time it is sent, if it is one of our replays."""

    @cached_property
    def connector(self) -> Connector:
        return recognise(self)

    def interpret(self, montage: Montage) -> Interpretation:
        if reason := refusal(self):
            raise InputError(reason)
        found = interpret(self.connector.correct(self.channels), montage)
        if not self.connector.remark:
            return found
        remark = prefixed(f"{self.connector.name}: ", self.connector.remark)
        return replace(found, assumptions=(remark, *found.assumptions))


def describe(found: Any) -> Description:
    """Fetch a resolved stream's full description, but no samples. Raises pylsl's errors if it does not answer."""
    identity = identify(found)
    if refusal(identity):
        return Description(**vars(identity))
    return _read_description(load_pylsl().StreamInlet(found, max_buflen=1, recover=False).info(TIMEOUT_S))


def _read_description(info: Any) -> Description:
    identity = identify(info)
    desc = info.desc()
    nodes = list(islice(_channel_nodes(desc), identity.channel_count))
    nodes += [desc.child("none")] * (identity.channel_count - len(nodes))
    channels = tuple(_declared(node, identity, info.channel_format()) for node in nodes)
    speed = _number(desc.child("hypnowatch"), "speed") or 1.0
    return Description(**vars(identity), channels=channels, speed=speed)


def _channel_nodes(desc: Any) -> Iterator[Any]:
    node = desc.child("channels").child("channel")
    if node.empty():
        node = desc.child("channel")
    while not node.empty():
        yield node
        node = node.next_sibling("channel")


def _declared(node: Any, stream: Identity, channel_format: int) -> Declared:
    pylsl = load_pylsl()
    scale = 1.0
    if channel_format not in (pylsl.cf_float32, pylsl.cf_double64):  # floats are sent scaled, whatever the factor says
        scale = _number(node, "scaling_factor") or 1.0
    low = _number(node, "physical_min")
    high = _number(node, "physical_max")
    span = None
    if low != high:
        span = (low / scale, high / scale)
    elif channel_format == pylsl.cf_int16:
        span = (-32768.0, 32767.0)
    return Declared(
        label=read_text(node.child_value, "label") or read_text(node.child_value, "name"),
        type=read_text(node.child_value, "type") or stream.type,
        unit=read_text(node.child_value, "unit"),
        range=span,
        scale=scale,
    )


def _number(node: Any, name: str) -> float:
    try:
        value = float(read_text(node.child_value, name).replace(",", "."))
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


class RemoteClock(NamedTuple):
    """LSL's clock on the computer of a sender."""

    host: str
    behind_s: float | None
    """What to add to its stamps to get ours. None until liblsl has measured it, which a firewall can prevent."""


def read_clock(inlet: Any, host: str) -> RemoteClock:
    try:
        return RemoteClock(host, inlet.time_correction(0.0))
    except lsl_errors():
        return RemoteClock(host, None)


class Inlet:
    """The queue of samples from one outlet.

    It is never reused: liblsl's own recovery can attach to another bed's amplifier, and a reopened inlet stays silent.
    """

    def __init__(self, sighting: Sighting) -> None:
        self.stream = sighting.stream
        self._info = sighting.info
        self._shares = max(len(open_streams), 1)
        self._pull_samples = max(round(PULL_S * self.stream.rate_hz), 1)
        self._backlog: deque[tuple[NDArray[Any], Floats]] = deque()
        self._backlog_bytes = 0
        self._awaited: tuple[NDArray[Any], Floats] | None = None
        places = min(QUEUE_SAMPLES, QUEUE_BYTES / (64 + 8 * self.stream.channel_count)) / self._shares
        self._queue_s = max(places / self.stream.rate_hz, LEAST_QUEUE_S)
        self._inlet = self._open()

    @property
    def is_lost(self) -> bool:
        return self._inlet is None

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def description(self) -> Description | None:
        """None until the sender has answered. Only then may ``fetch`` be called, or it would wait without limit."""
        try:
            description = _read_description(self._inlet.info(0.0))
        except load_pylsl().util.TimeoutError:
            return None
        # A queue is measured in seconds of signal, which a fast replay fills in an instant.
        needed_s = min(30 * description.speed, 12 * 3600, 10 * QUEUE_SAMPLES / description.rate_hz)
        if needed_s > self._queue_s:
            self._queue_s = needed_s
            self._inlet = self._open()
            return None
        return description

    def fetch(self) -> bool:
        """Empty liblsl's queue, which overflows silently and is lost with the connection. Return whether any came."""
        came = False
        while not self.is_lost and self._backlog_bytes < BACKLOG_BYTES / self._shares:
            pulled = self._pull(self._pull_samples, timeout_s=0.0)
            if parts := [part for part in (self._awaited, pulled) if part]:
                came = True
                values, stamps = map(np.concatenate, zip(*parts, strict=True))  # copies, which free pylsl's buffer
                self._backlog.append((values, stamps))
                self._backlog_bytes += values.nbytes + stamps.nbytes
            self._awaited = None
            if pulled is None or len(pulled[1]) < self._pull_samples:
                break
        return came

    def await_sample(self, timeout_s: float) -> None:
        """The one call that blocks: until a sample is there for ``fetch``."""
        if self._awaited is None and not self.is_lost:
            self._awaited = self._pull(1, timeout_s=timeout_s)

    def clock(self) -> RemoteClock:
        return read_clock(self._inlet, self.stream.host)

    def take(self) -> tuple[NDArray[Any], Floats]:
        values, stamps = self._backlog.popleft()
        self._backlog_bytes -= values.nbytes + stamps.nbytes
        return values, stamps

    def close(self) -> None:
        """What was fetched can still be taken."""
        self._inlet = None  # pylsl disconnects when the last reference goes, and this is the only one

    def _pull(self, count: int, *, timeout_s: float) -> tuple[NDArray[Any], Floats] | None:
        try:
            values, stamps = self._inlet.pull_chunk(timeout=timeout_s, max_samples=count, as_numpy=True)
        except lsl_errors():
            self.close()
            return None
        return (values, stamps) if len(stamps) else None

    def _open(self) -> Any:
        return load_pylsl().StreamInlet(self._info, max_buflen=int(min(self._queue_s, 1e6)), recover=False)


class TimedRun(NamedTuple):
    """Samples without a gap among them, and their place on the sender's clock."""

    interpretation: Interpretation
    rate_hz: float
    gap_s: float
    samples: Floats
    start_s: float
    """Without jitter."""
    wrong_rate_hz: float | None

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) / self.rate_hz


class Intake:
    """Turns one connection's values and stamps into runs of microvolts."""

    def __init__(
        self, description: Description, montage: Montage, timeline: Timeline, mastoids: MastoidMemory | None = None
    ) -> None:
        connector = description.connector
        rate_hz = description.rate_hz
        self.description = description
        self.timeline = timeline
        self.detector = ChannelDetector(
            description.interpret(montage), rate_hz, maybe_nanovolts=connector.maybe_nanovolts, memory=mastoids
        )
        self.has_placed = False
        self._clock = SenderClock(rate_hz)
        self._resends = Resends()
        self._padding = Padding(connector.padding, rate_hz) if connector.padding else None
        self._stamps = np.empty(0)  # of the samples that the detector holds
        self._has_lost_samples = False
        self._was_flushed = False

    def take(self, values: NDArray[Any], stamps: Floats, wall_s: float, *, flush: bool = False) -> list[TimedRun]:
        samples = self.detector.take(values, flush=flush)
        if len(self._stamps):
            stamps = np.concatenate([self._stamps, stamps])
        self._stamps = stamps[len(samples) :]
        stamps = self._clock.seconds(stamps[: len(samples)], wall_s, after_silence=self._was_flushed)
        self._was_flushed = flush
        runs = self.timeline.place(*self._resends.drop(samples, stamps), wall_s, flush=flush)
        if self._padding:
            runs = [part for run in runs for part in self._padding.strip(run)]
        return self._timed(runs)

    def flush(self, wall_s: float) -> list[TimedRun]:
        """The sender has gone quiet, so the samples that were waiting for more go on as they are."""
        return self.take(np.empty((0, self.description.channel_count)), np.empty(0), wall_s, flush=True)

    def remarks(self) -> Iterator[tuple[str, str]]:
        """What the user should know by now, each with a topic, so that it can be said once."""
        for assumption in self.detector.interpretation.assumptions:
            yield assumption, assumption
        if self._clock.remark:
            yield self._clock.remark, self._clock.remark
        if self.timeline.clock_steps:
            yield "step", "The sender's clock jumped while samples kept arriving. The jump is not counted as a gap."
        if self._has_lost_samples:
            yield "loss", "Samples were lost on the way, and are marked as a gap. If it recurs, check the radio link."
        declared_hz = self.description.rate_hz
        measured_hz = self.timeline.meter.settled_rate_hz
        if measured_hz and abs(measured_hz / declared_hz - 1) > NOTABLE_RATE_ERROR and not self.timeline.wrong_rate_hz:
            yield (
                "rate",
                f"It declares {declared_hz:g} Hz but delivers {measured_hz:.1f} Hz, so signal time will drift from "
                "the time of day. Check the rate in the amplifier's software.",
            )

    def _timed(self, runs: list[Run]) -> list[TimedRun]:
        rate_hz = self.description.rate_hz
        end_s = self.timeline.due_s - sum(run.gap_s + len(run.samples) / rate_hz for run in runs)
        timed = []
        for gap_s, samples in runs:
            run = TimedRun(
                self.detector.interpretation, rate_hz, gap_s, samples, end_s + gap_s, self.timeline.wrong_rate_hz
            )
            timed.append(run)
            end_s = run.end_s
            if self.has_placed and gap_s > 0:
                self._has_lost_samples = True
            self.has_placed = True
        return timed
