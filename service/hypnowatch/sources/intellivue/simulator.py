"""A simulated monitor, and the playing of a recording through it on a UDP or serial port.

It behaves as the captured real monitor does. Its EEG packets are a model, since no capture has any.
"""

import math
import random
import select
import socket
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.signal import resample_poly

from hypnowatch.channels.intellivue_waves import EEG, WAVES, MonitorModule, Wave
from hypnowatch.config.monitor_address import Endpoint
from hypnowatch.core.signals import Chunk, Derivation, Layout
from hypnowatch.sources.intellivue.attributes import (
    DEMO_MODE,
    EXTENDED_RANGE,
    INVALID_MASK,
    MICROVOLTS,
    AttributeId,
    Inop,
    MeasurementState,
    MonitorInfo,
    WaveBlock,
    WaveDescription,
    pack_inops,
    pack_wave_list,
    wave_list,
)
from hypnowatch.sources.intellivue.inops import (
    BIS_ELECTRODE_CLASS,
    BIS_ENGINE_CLASS,
    BIS_PHYSIO_ID,
    EEG_CHANNEL_CLASSES,
    InopCode,
)
from hypnowatch.sources.intellivue.messages import (
    CREATE_EVENT,
    TICKS_PER_S,
    TICKS_WRAP,
    Association,
    AttributeResult,
    Attributes,
    Command,
    ControlMessage,
    DataMessage,
    EventReport,
    GetRequest,
    MalformedError,
    Message,
    ObjectClass,
    Operation,
    Poll,
    PollResult,
    SetRequest,
    decode,
    pack_items,
)
from hypnowatch.sources.intellivue.reassembly import BLOCK_TICKS
from hypnowatch.sources.intellivue.transport import LARGEST_DATAGRAM, WAIT_S, SerialLink
from hypnowatch_dsp.arrays import Floats

NAMES = ("EEG1", "EEG2", "EEG3", "EEG4")
RATE_HZ = 125
BLOCK_SIZE = 32
CYCLE_SIZE = 4 * BLOCK_SIZE
CYCLE_S = CYCLE_SIZE / RATE_HZ
TIME_OUT_S = 10.0

_FIRST_HANDLE = 800
_ALARMS_HANDLE = 33793
_RAW_HIGH = 2**14 - 1
_INVALID = 0x8000
_Objects = list[tuple[int, Attributes]]


_CHANNEL_FAULTS = {
    "electrode-off": InopCode.ONE_LEAD_OFF,
    "leads-off": InopCode.LEADS_OFF,
    "high-impedance": InopCode.HIGH_IMPEDANCE,
    "high-impedances": InopCode.HIGH_IMPEDANCES,
}
FAULTS = {
    **{
        f"{wave.name.lower()}-{name}": Inop(source, code + 1)
        for source, wave in EEG_CHANNEL_CLASSES.items()
        for name, code in _CHANNEL_FAULTS.items()
    },
    "bis-lead-off": Inop(BIS_PHYSIO_ID, InopCode.ONE_LEAD_OFF),
    "bis-high-impedance": Inop(BIS_PHYSIO_ID, InopCode.HIGH_IMPEDANCE),
    "bisx-disconnected": Inop(BIS_PHYSIO_ID, InopCode.CABLE_DISCONNECTED),
    "bis-electrode-disconnected": Inop(BIS_ELECTRODE_CLASS, InopCode.SENSOR_DISCONNECTED + 1),
    "bis-engine-disconnected": Inop(BIS_ENGINE_CLASS, InopCode.CABLE_DISCONNECTED + 1),
}
"""The technical alarms of the Philips programming guide, by the names that the command line uses."""


class ScheduledFault(NamedTuple):
    inop: Inop
    start_s: float = 0.0
    stop_s: float = math.inf


@dataclass(frozen=True, kw_only=True)
class EegModel:
    """What no capture shows of a real monitor's EEG, and so can be chosen."""

    names: tuple[str, ...] = NAMES
    """Of its waves."""
    old_labels: bool = False
    """Whether ``EEG L`` and ``EEG R`` have the labels and the physio id of older software."""
    range_uv: float = 1000.0
    arrangement: Literal["own handles", "one handle", "compound"] = "own handles"
    linked: bool = False
    """Whether each wave comes in a linked result of its own."""
    first_ticks: int = TICKS_WRAP - 60 * TICKS_PER_S
    """By default the clock wraps after a minute, where a real one takes six days."""


@dataclass
class _PollSubscription:
    invoke_id: int
    poll: Poll
    until_s: float
    sequence: int = 0


class SimulatedMonitor:
    """Time-outs and subscriptions run on the time that is passed in, and the stamps on the count of cycles."""

    def __init__(self, waves: int, model: EegModel | None = None, *, switched_on: datetime | None = None) -> None:
        self.model = model or EegModel()
        self.client: Hashable | None = None
        self.inops: list[Inop] = []
        """Technical alarms to report, besides "leads off" for each wave that stands still."""
        self.schedule: list[ScheduledFault] = []
        """More of them, each for a stretch of the signal."""
        self.on_central_station = False
        """Then it does not export over the LAN."""
        self._sent_waves = [self._as_sent(WAVES[name]) for name in self.model.names[:waves]]
        self._labels = [wave.label for wave in self._sent_waves]
        self._cycles = 0
        self._switched_on = switched_on or datetime.now().astimezone()
        self._heard_s = 0.0
        self._greeted_s = 0.0
        self._confirmed = False
        self._chosen: list[int] = []
        self._subscriptions: dict[int, _PollSubscription] = {}

    @property
    def streaming(self) -> bool:
        return ObjectClass.WAVES in self._subscriptions

    def answer(self, request: bytes, sender: Hashable, now_s: float) -> list[Message]:
        if self.on_central_station:
            return []
        try:
            message = decode(request)
            if isinstance(message, Association):
                return self._associate(message, sender, now_s)
            if sender != self.client:
                return []
            self._heard_s = now_s
            if isinstance(message, DataMessage):
                return self._serve(message, now_s)
        except MalformedError:
            return []
        self.abort()
        return [ControlMessage.RELEASED] if message is ControlMessage.RELEASE else []

    def due_messages(self, now_s: float) -> list[Message]:
        """What is due whether or not signal flows."""
        if self.client is None:
            return []
        if now_s - self._heard_s > TIME_OUT_S:
            return self.abort()
        return [self._greeting(now_s)] if not self._confirmed and now_s - self._greeted_s > CYCLE_S else []

    def abort(self) -> list[Message]:
        self.client = None
        self._confirmed = False
        self._chosen = []
        self._subscriptions = {}
        return [ControlMessage.ABORT]

    def cycle(self, samples_uv: Floats, now_s: float) -> list[Message]:
        """The burst for the next ``CYCLE_SIZE`` rows of signal."""
        ticks = self._ticks
        self._cycles += 1
        self._subscriptions = {key: s for key, s in self._subscriptions.items() if now_s < s.until_s}
        burst: list[Message] = []
        if waves := self._subscriptions.get(ObjectClass.WAVES):
            if not waves.sequence:  # it has no samples, and its stamp is off the grid and later than the next
                burst += self._results(waves, ticks + 2816, self._waves([], described=0))
            scaled = np.clip(np.round((samples_uv / self.model.range_uv + 1) / 2 * _RAW_HIGH), 0, _RAW_HIGH)
            raw = np.where(np.isnan(scaled), _INVALID, scaled).astype(">u2")
            for n in range(CYCLE_SIZE // BLOCK_SIZE):
                block = [column.tobytes() for column in raw[n * BLOCK_SIZE : (n + 1) * BLOCK_SIZE].T]
                objects = self._waves(block, described=None if n else self._cycles)
                burst += self._results(waves, ticks + n * BLOCK_TICKS, objects)
        if alarms := self._subscriptions.get(ObjectClass.ALARMS):
            still = np.flatnonzero(np.ptp(samples_uv, axis=0) < 0.01).tolist()
            signal_s = self._cycles * CYCLE_S
            scheduled = [fault.inop for fault in self.schedule if fault.start_s < signal_s <= fault.stop_s]
            active = [*self.inops, *scheduled, *map(self._leads_off, still)]
            burst += self._results(alarms, self._ticks, [(_ALARMS_HANDLE, pack_inops(active))])
        return burst

    @property
    def _ticks(self) -> int:
        return (self.model.first_ticks + self._cycles * 4 * BLOCK_TICKS) % TICKS_WRAP

    def _as_sent(self, wave: Wave) -> Wave:
        if self.model.old_labels and wave.old_label:
            return wave._replace(label=wave.old_label, physio_id=wave.family)
        return wave

    def _leads_off(self, position: int) -> Inop:
        wave = self._sent_waves[position]
        if wave.module is MonitorModule.BIS:
            return FAULTS["bis-lead-off"]
        # The guide gives no code for a third or fourth channel.
        by_handle = Inop(EEG, InopCode.LEADS_OFF, (0, self._handle(position)))
        return FAULTS.get(f"{wave.name.lower()}-leads-off", by_handle)._replace(text=f"{wave.name} LEADS OFF")

    def _associate(self, request: Association, sender: Hashable, now_s: float) -> list[Message]:
        if self.client is not None:
            return [] if sender == self.client else [ControlMessage.REFUSE]
        self.client = sender
        self._heard_s = now_s
        return [replace(request, accepted=True), self._greeting(now_s)]

    def _greeting(self, now_s: float) -> DataMessage:
        self._greeted_s = now_s
        date = self._switched_on + timedelta(seconds=self._cycles * CYCLE_S)
        event = EventReport(
            CREATE_EVENT, self._ticks, MonitorInfo("hypnowatch simulator", DEMO_MODE, date, self._ticks).encode()
        )
        return DataMessage(Operation.INVOKE, 1, Command.CONFIRMED_EVENT, event)

    def _serve(self, request: DataMessage, now_s: float) -> list[Message]:
        self._confirmed |= isinstance(request.body, EventReport)
        reply = request._replace(operation=Operation.RESULT)
        match request.body if self._confirmed else None:
            case Poll(object_class, group, None, number):
                return [reply._replace(body=PollResult(object_class, group, self._ticks, [], None, number))]
            case Poll(object_class, _, int(duration_ticks)) as poll if object_class in list(ObjectClass):
                until_s = now_s + duration_ticks / TICKS_PER_S
                self._subscriptions[object_class] = _PollSubscription(request.invoke_id, poll, until_s)
            case SetRequest(changes):
                for asked in (
                    wave_list(value) for _, identifier, value in changes if identifier == AttributeId.WAVE_LIST
                ):
                    self._chosen = [wave for wave, label in enumerate(self._labels) if label in asked]
        if self._confirmed and isinstance(request.body, GetRequest | SetRequest) and request.command != Command.SET:
            chosen = pack_wave_list(self._labels[wave] for wave in self._chosen)
            return [reply._replace(body=AttributeResult({AttributeId.WAVE_LIST: chosen}))]
        return []

    def _handle(self, wave: int) -> int:
        return _FIRST_HANDLE + wave * (self.model.arrangement == "own handles")

    def _waves(self, samples: Sequence[bytes], *, described: int | None) -> _Objects:
        """The objects of one result. The waves take turns at being ``described``."""
        blocks = (
            [
                WaveBlock(self._sent_waves[wave].physio_id, MeasurementState.DEMO, samples[wave]).encode()
                for wave in self._chosen
            ]
            if samples
            else []
        )
        entries: list[Attributes] = [{AttributeId.SAMPLES: block} for block in blocks] or [{} for _ in self._chosen]
        if self.model.arrangement == "compound" and entries:
            entries = [{AttributeId.COMPOUND_SAMPLES: pack_items(blocks)} if blocks else {}]
        if described is not None and entries:
            turn = described % len(entries)
            entries[turn] = self._description(self._chosen[turn]).encode() | entries[turn]
        return [(self._handle(wave), entry) for wave, entry in zip(self._chosen, entries, strict=False) if entry]

    def _description(self, wave: int) -> WaveDescription:
        return WaveDescription(
            label=self._labels[wave],
            unit=MICROVOLTS,
            period_ticks=TICKS_PER_S // RATE_HZ,
            block_size=BLOCK_SIZE,
            significant_bits=_RAW_HIGH.bit_length(),
            flags=EXTENDED_RANGE,
            physical=(-self.model.range_uv, self.model.range_uv),
            raw=(0, _RAW_HIGH),
            masks=((INVALID_MASK, _INVALID),),
        )

    def _results(self, to: _PollSubscription, ticks: int, objects: _Objects) -> list[Message]:
        def result(objects: _Objects, link: tuple[int, int] | None = None) -> DataMessage:
            poll = to.poll
            body = PollResult(poll.object_class, poll.group, ticks % TICKS_WRAP, [(0, objects)], sequence, poll.number)
            return DataMessage(
                Operation.LINKED_RESULT if link else Operation.RESULT, to.invoke_id, Command.ACTION, body, link
            )

        sequence = to.sequence % 2**16
        to.sequence += 1
        if not self.model.linked or len(objects) < 2:
            return [result(objects)]
        states = [1, *[2] * (len(objects) - 2), 3]
        return [*(result([entry], (states[n], n + 1)) for n, entry in enumerate(objects)), result([])]


class SimulatorPort(Protocol):
    name: str
    most_unanswered: float
    """How many cycles may be sent without a message from the client before the simulated clock waits for it."""

    def receive(self, *, wait: bool) -> list[tuple[bytes, Hashable]]: ...

    def send(self, message: bytes, to: Hashable) -> None: ...

    def close(self) -> None: ...


class UdpPort:
    most_unanswered = 24.0  # or a fast replay would overflow the client's socket

    def __init__(self, endpoint: Endpoint) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(endpoint)
        self._socket.setblocking(False)
        self.name = "{}:{}".format(*self._socket.getsockname())

    def receive(self, *, wait: bool) -> list[tuple[bytes, Hashable]]:
        if select.select([self._socket], [], [], WAIT_S if wait else 0)[0]:
            with suppress(BlockingIOError, ConnectionError):
                return [self._socket.recvfrom(LARGEST_DATAGRAM)]
        return []

    def send(self, message: bytes, to: Hashable) -> None:
        if isinstance(to, tuple):
            with suppress(BlockingIOError, ConnectionError):
                self._socket.sendto(message, to)

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    most_unanswered = math.inf  # writing waits for the line

    def __init__(self, name: str) -> None:
        self.name = name
        self._link = SerialLink(name, write_timeout_s=TIME_OUT_S)

    def receive(self, *, wait: bool) -> list[tuple[bytes, Hashable]]:
        return [(message, self.name) for message in (self._link.receive() if wait else self._link.poll())]

    def send(self, message: bytes, to: Hashable) -> None:
        self._link.send(message)

    def close(self) -> None:
        self._link.close()


class UnreliableLine:
    """Loses a share of the messages, repeats as many, and lets as many be overtaken by the next."""

    def __init__(self, share: float, *, seed: int = 0) -> None:
        self._share = share
        self._random = random.Random(seed)
        self._overtaken: list[bytes] = []

    def transmit(self, messages: Iterable[Message]) -> list[bytes]:
        delivered = []
        for message in (message.encode() for message in messages):
            chance = self._random.random()
            if chance < self._share:
                self._overtaken.append(message)
            elif chance >= 2 * self._share:
                delivered += [message] * (2 if chance < 3 * self._share else 1) + self._overtaken
                self._overtaken = []
        return delivered


def play(
    monitor: SimulatedMonitor, cycles: Iterator[Floats], port: SimulatorPort, *, speed: float, line: UnreliableLine
) -> None:
    """Start when a client first asks for waves. From then on the signal goes by whether or not anyone listens."""
    try:
        _play(monitor, cycles, port, speed, line)
    finally:
        if (client := monitor.client) is not None:
            port.send(ControlMessage.ABORT.encode(), client)


def _play(
    monitor: SimulatedMonitor, cycles: Iterator[Floats], port: SimulatorPort, speed: float, line: UnreliableLine
) -> None:
    due_s: float | None = None
    unanswered = 0
    while True:
        held = due_s is None or (monitor.streaming and unanswered >= port.most_unanswered)
        for request, sender in port.receive(wait=held or (due_s or 0) > time.monotonic()):
            for reply in line.transmit(monitor.answer(request, sender, time.monotonic())):
                port.send(reply, sender)
            if sender == monitor.client:
                unanswered = 0
        now_s = time.monotonic()
        client = monitor.client
        messages = monitor.due_messages(now_s)
        if due_s is None:
            due_s = now_s + CYCLE_S / speed if monitor.streaming else None
        elif not held and now_s >= due_s:
            if (samples_uv := next(cycles, None)) is None:
                return
            messages += monitor.cycle(samples_uv, now_s)
            due_s = max(due_s, now_s - CYCLE_S) + CYCLE_S / speed
            unanswered += 1
        for message in line.transmit(messages):
            port.send(message, client)


def eeg_of(layout: Layout, most: int = len(NAMES)) -> list[Derivation]:
    """The signals that become the monitor's waves."""
    return [signal for signal in layout.signals if layout.role(signal) == "eeg"][:most]


def cycles_of(layout: Layout, chunks: Iterable[Chunk], most: int = len(NAMES)) -> Iterator[Floats]:
    """A recording's EEG at the monitor's rate, a cycle at a time. Its gaps become invalid samples."""
    signals = eeg_of(layout, most)
    rest = np.empty((0, len(signals)))
    for piece in _resampled(_eeg(signals, chunks), layout.rate_hz):
        rest = np.concatenate([rest, piece])
        while len(rest) >= CYCLE_SIZE:
            yield rest[:CYCLE_SIZE]
            rest = rest[CYCLE_SIZE:]
    if len(rest):
        yield np.pad(rest, ((0, CYCLE_SIZE - len(rest)), (0, 0)), constant_values=np.nan)


def _eeg(signals: list[Derivation], chunks: Iterable[Chunk]) -> Iterator[Floats]:
    for chunk in chunks:
        missing = round(chunk.gap_s * chunk.layout.rate_hz)
        for done in range(0, missing, 2**16):
            yield np.full((min(missing - done, 2**16), len(signals)), np.nan)
        columns = chunk.samples.T
        yield np.column_stack(
            [columns[s.active] - (0 if s.reference is None else columns[s.reference]) for s in signals]
        )


def _resampled(pieces: Iterator[Floats], rate_hz: float) -> Iterator[Floats]:
    """Pieces overlap by a margin that is wider than the filter, so no seam shows."""
    up, down = (RATE_HZ / Fraction(rate_hz)).limit_denominator(20_000).as_integer_ratio()
    margin = down * math.ceil(rate_hz / down)
    kept = None
    skip = 0
    for piece in pieces:
        kept = piece if kept is None else np.concatenate([kept, piece])
        if (stop := len(kept) // down * down - margin) > margin:
            yield resample_poly(kept, up, down, padtype="edge")[skip : stop * up // down]
            kept = kept[stop - margin :]
            skip = margin * up // down
    if kept is not None and len(kept):
        yield resample_poly(kept, up, down, padtype="edge")[skip:]
