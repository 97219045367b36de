"""A simulated monitor, without a port or a clock. It keeps the habits of a real one; its EEG packets are a model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from hypnowatch.channels.intellivue_waves import EEG, WAVES
from hypnowatch.sources.intellivue.association import Association, Control
from hypnowatch.sources.intellivue.attributes import (
    DEMO_MODE,
    EXTENDED_RANGE,
    INVALID_MASK,
    MICROVOLTS,
    Block,
    Description,
    Device,
    Id,
    Inop,
    State,
    pack_inops,
    pack_wave_list,
    wave_list,
)
from hypnowatch.sources.intellivue.catalogue import LEADS_OFF
from hypnowatch.sources.intellivue.clock import BLOCK_TICKS
from hypnowatch.sources.intellivue.messages import (
    CREATE_EVENT,
    Command,
    Data,
    Event,
    Get,
    Message,
    ObjectClass,
    Operation,
    Poll,
    PollResult,
    Set,
    Values,
    decode,
)
from hypnowatch.sources.intellivue.wire import TICKS_PER_S, TICKS_WRAP, Attributes, MalformedError, pack_items
from hypnowatch_dsp.arrays import Floats

NAMES = ("EEG1", "EEG2", "EEG3", "EEG4")
RATE_HZ, BLOCK_SIZE = 125, 32
CYCLE_SIZE = 4 * BLOCK_SIZE
CYCLE_S = CYCLE_SIZE / RATE_HZ
TIME_OUT_S = 10.0

_FIRST_HANDLE, _ALARMS_HANDLE = 800, 33793
_RAW_HIGH, _INVALID = 2**14 - 1, 0x8000
_Objects = list[tuple[int, Attributes]]


@dataclass(frozen=True, kw_only=True)
class Model:
    """What no capture shows of a real monitor's EEG, and so can be chosen."""

    range_uv: float = 1000.0
    arrangement: Literal["own handles", "one handle", "compound"] = "own handles"
    linked: bool = False
    """Whether each wave comes in a linked result of its own."""
    first_ticks: int = TICKS_WRAP - 60 * TICKS_PER_S
    """By default the clock wraps after a minute, where a real one takes six days."""


@dataclass
class _Subscription:
    invoke_id: int
    poll: Poll
    until_s: float
    sequence: int = 0


class SimulatedMonitor:
    """Time-outs and subscriptions run on the time that is passed in, and the stamps on the count of cycles."""

    def __init__(self, waves: int, model: Model | None = None, *, switched_on: datetime | None = None) -> None:
        self.model = model or Model()
        self.client: Hashable | None = None
        self.inops: list[Inop] = []
        """Technical alarms to report, besides "leads off" for each wave that stands still."""
        self._labels = [WAVES[name].label for name in NAMES[:waves]]
        self._cycles = 0
        self._switched_on = switched_on or datetime.now().astimezone()
        self._heard_s = self._greeted_s = 0.0
        self._confirmed = False
        self._chosen: list[int] = []
        self._subscriptions: dict[int, _Subscription] = {}

    @property
    def streaming(self) -> bool:
        return ObjectClass.WAVES in self._subscriptions

    def answer(self, request: bytes, sender: Hashable, now_s: float) -> list[Message]:
        try:
            message = decode(request)
            if isinstance(message, Association):
                return self._associate(message, sender, now_s)
            if sender != self.client:
                return []
            self._heard_s = now_s
            if isinstance(message, Data):
                return self._serve(message, now_s)
        except MalformedError:
            return []
        self.abort()
        return [Control.RELEASED] if message is Control.RELEASE else []

    def attend(self, now_s: float) -> list[Message]:
        """What is due whether or not signal flows."""
        if self.client is None:
            return []
        if now_s - self._heard_s > TIME_OUT_S:
            return self.abort()
        return [self._greeting(now_s)] if not self._confirmed and now_s - self._greeted_s > CYCLE_S else []

    def abort(self) -> list[Message]:
        self.client, self._confirmed, self._chosen, self._subscriptions = None, False, [], {}
        return [Control.ABORT]

    def cycle(self, samples_uv: Floats, now_s: float) -> list[Message]:
        """The burst for the next ``CYCLE_SIZE`` rows of signal."""
        ticks, self._cycles = self._ticks, self._cycles + 1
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
            off = [Inop(EEG, LEADS_OFF, (0, self._handle(wave)), f"{NAMES[wave]} LEADS OFF") for wave in still]
            burst += self._results(alarms, self._ticks, [(_ALARMS_HANDLE, pack_inops(self.inops + off))])
        return burst

    @property
    def _ticks(self) -> int:
        return (self.model.first_ticks + self._cycles * 4 * BLOCK_TICKS) % TICKS_WRAP

    def _associate(self, request: Association, sender: Hashable, now_s: float) -> list[Message]:
        if self.client is not None:
            return [] if sender == self.client else [Control.REFUSE]
        self.client, self._heard_s = sender, now_s
        return [replace(request, accepted=True), self._greeting(now_s)]

    def _greeting(self, now_s: float) -> Data:
        self._greeted_s = now_s
        date = self._switched_on + timedelta(seconds=self._cycles * CYCLE_S)
        event = Event(CREATE_EVENT, self._ticks, Device("hypnowatch simulator", DEMO_MODE, date, self._ticks).encode())
        return Data(Operation.INVOKE, 1, Command.CONFIRMED_EVENT, event)

    def _serve(self, request: Data, now_s: float) -> list[Message]:
        self._confirmed |= isinstance(request.body, Event)
        reply = request._replace(operation=Operation.RESULT)
        match request.body if self._confirmed else None:
            case Poll(object_class, group, None, number):
                return [reply._replace(body=PollResult(object_class, group, self._ticks, [], None, number))]
            case Poll(object_class, _, int(duration_ticks)) as poll if object_class in list(ObjectClass):
                until_s = now_s + duration_ticks / TICKS_PER_S
                self._subscriptions[object_class] = _Subscription(request.invoke_id, poll, until_s)
            case Set(changes):
                for asked in (wave_list(value) for _, identifier, value in changes if identifier == Id.WAVE_LIST):
                    self._chosen = [wave for wave, label in enumerate(self._labels) if label in asked]
        if self._confirmed and isinstance(request.body, Get | Set) and request.command != Command.SET:
            chosen = pack_wave_list(self._labels[wave] for wave in self._chosen)
            return [reply._replace(body=Values({Id.WAVE_LIST: chosen}))]
        return []

    def _handle(self, wave: int) -> int:
        return _FIRST_HANDLE + wave * (self.model.arrangement == "own handles")

    def _waves(self, samples: Sequence[bytes], *, described: int | None) -> _Objects:
        """The objects of one result. The waves take turns at being ``described``."""
        blocks = [Block(EEG, State.DEMO, samples[wave]).encode() for wave in self._chosen] if samples else []
        entries: list[Attributes] = [{Id.SAMPLES: block} for block in blocks] or [{} for _ in self._chosen]
        if self.model.arrangement == "compound" and entries:
            entries = [{Id.COMPOUND_SAMPLES: pack_items(blocks)} if blocks else {}]
        if described is not None and entries:
            turn = described % len(entries)
            entries[turn] = self._description(self._chosen[turn]).encode() | entries[turn]
        return [(self._handle(wave), entry) for wave, entry in zip(self._chosen, entries, strict=False) if entry]

    def _description(self, wave: int) -> Description:
        return Description(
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

    def _results(self, to: _Subscription, ticks: int, objects: _Objects) -> list[Message]:
        def result(objects: _Objects, link: tuple[int, int] | None = None) -> Data:
            poll = to.poll
            body = PollResult(poll.object_class, poll.group, ticks % TICKS_WRAP, [(0, objects)], sequence, poll.number)
            return Data(Operation.LINKED_RESULT if link else Operation.RESULT, to.invoke_id, Command.ACTION, body, link)

        sequence, to.sequence = to.sequence % 2**16, to.sequence + 1
        if not self.model.linked or len(objects) < 2:
            return [result(objects)]
        states = [1, *[2] * (len(objects) - 2), 3]
        return [*(result([entry], (states[n], n + 1)) for n, entry in enumerate(objects)), result([])]
