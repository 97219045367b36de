"""The client's side of the conversation: associate, choose waves, subscribe, stay alive, and start again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hypnowatch.sources.intellivue.association import WAVES_OPTION, Association, Control
from hypnowatch.sources.intellivue.attributes import Device, Id, pack_wave_list, wave_list
from hypnowatch.sources.intellivue.messages import (
    ALARM_GROUP,
    CREATE_EVENT,
    EVERYTHING,
    REPLACE,
    STATIC_GROUP,
    Command,
    Data,
    Event,
    Failure,
    Message,
    ObjectClass,
    Operation,
    Poll,
    PollResult,
    Set,
    Values,
)
from hypnowatch.sources.intellivue.wire import TICKS_PER_S, ticks_between

ASK_AGAIN_S = 1.0
KEEP_ALIVE_S = 3.0
SILENCE_S = 6.0
"""Nothing from the monitor for this long, and the association is given up."""
SUBSCRIPTION_S, RENEW_S = 180, 120
RESUBSCRIBE_S = 3.0
"""A subscription yields a result every 1.024 s. One that has yielded none for this long is made again."""
_MOST_PARTS = 256

NO_ANSWER = "It does not answer. Check the cable, the address, and that Data Export is switched on."


class _Part(NamedTuple):
    invoke_id: int
    number: int
    result: PollResult


@dataclass
class _Errand:
    """A request that is repeated until it is answered."""

    purpose: str
    command: Command
    body: Poll | Set
    invoke_id: int | None = None
    sent_s: float = -math.inf
    due_s: float = -math.inf
    error: int | None = None


class Session:
    """It has no port and no clock: its owner passes on what arrives, and sends what ``next_message`` gives."""

    def __init__(self, labels: Sequence[int], now_s: float) -> None:
        self._trouble: str | None = None
        self._labels = labels
        self._invoke_id = 0
        self._start_again(now_s)

    @property
    def trouble(self) -> str | None:
        for errand in (self._choice, *self._subscriptions):
            if errand.error is not None:
                return f"It rejects the {errand.purpose} with error {errand.error}. Check its Data Export settings."
        return self._trouble

    def _start_again(self, now_s: float) -> None:
        self.associated = False
        self._heard_s = self._sent_s = now_s
        self._ask_s, self._rebuffed = now_s, False
        # The monitor may still hold an earlier association of ours, which would be in the way.
        self._urgent: Message | None = Control.RELEASE
        choice, ticks = Set([(REPLACE, Id.WAVE_LIST, pack_wave_list(self._labels))]), SUBSCRIPTION_S * TICKS_PER_S
        self._choice = _Errand("choice of waves", Command.CONFIRMED_SET, choice)
        self._subscriptions = [
            _Errand("request for alarms", Command.ACTION, Poll(ObjectClass.ALARMS, ALARM_GROUP, ticks)),
            _Errand("request for waves", Command.ACTION, Poll(ObjectClass.WAVES, EVERYTHING, ticks)),
        ]
        self._parts: list[_Part] = []
        self._ticks = self._sent_ticks = 0

    def next_message(self, now_s: float) -> Message | None:
        if now_s - self._heard_s > SILENCE_S:
            if not self._rebuffed:
                self._trouble = NO_ANSWER
            self._start_again(now_s)
        message, self._urgent = self._urgent or self._due(now_s), None
        if message:
            self._sent_s, self._sent_ticks = now_s, self._ticks
        return message

    def receive(self, message: Message, now_s: float) -> list[Device | PollResult]:
        """Return the monitor if an association has just begun, and the poll results that are now whole."""
        match message:
            case Data(Operation.INVOKE, invoke_id, Command.CONFIRMED_EVENT, Event() as event):
                return self._confirm(invoke_id, event, now_s)
            case Data() if self.associated:
                self._heard_s = now_s
                return list(self._take_reply(message, now_s))
            case Association(accepted=True) if not message.options & WAVES_OPTION:
                self._pause("It does not grant the export of waves. Have that option enabled on the monitor.", now_s)
            case Association(accepted=True) if not self.associated:
                self._heard_s, self._ask_s = now_s, math.inf
            case Control.REFUSE if not self.associated and self._ask_s < math.inf:
                self._pause("It refuses the connection. Close any other program that reads from it.", now_s)
            case Control.ABORT if self.associated:
                self._trouble = "It has broken off the connection, which is being made again."
                self._start_again(now_s)
        return []

    def _pause(self, trouble: str, now_s: float) -> None:
        """Say nothing until the silence starts a new attempt."""
        self._start_again(now_s)
        self._trouble, self._urgent, self._ask_s, self._rebuffed = trouble, None, math.inf, True

    def _due(self, now_s: float) -> Message | None:
        if not self.associated:
            if now_s >= self._ask_s:
                self._ask_s = now_s + ASK_AGAIN_S
                return Association()
            return None
        for errand in self._subscriptions if self._choice.due_s == math.inf else [self._choice]:
            if now_s >= errand.due_s:
                request = self._invoke(errand.command, errand.body)
                errand.invoke_id, errand.sent_s, errand.due_s = request.invoke_id, now_s, now_s + RESUBSCRIBE_S
                return request
        # The monitor's patience runs on its own clock, which is the faster one when a recording is played.
        if max(now_s - self._sent_s, ticks_between(self._sent_ticks, self._ticks) / TICKS_PER_S) >= KEEP_ALIVE_S:
            return self._invoke(Command.ACTION, Poll(ObjectClass.ALARMS, STATIC_GROUP))
        return None

    def _invoke(self, command: Command, body: Poll | Set) -> Data:
        self._invoke_id = self._invoke_id % 0xFFFF + 1
        return Data(Operation.INVOKE, self._invoke_id, command, body)

    def _confirm(self, invoke_id: int, event: Event, now_s: float) -> list[Device | PollResult]:
        if event.type != CREATE_EVENT or self._rebuffed:
            return []
        device = Device.decode(event.attributes or {})
        self._urgent = Data(Operation.RESULT, invoke_id, Command.CONFIRMED_EVENT, Event(CREATE_EVENT))
        if self.associated:  # the first confirmation was lost
            return []
        self.associated, self._trouble, self._heard_s = True, None, now_s
        self._ticks = event.ticks
        return [device]

    def _take_reply(self, reply: Data, now_s: float) -> list[PollResult]:
        match reply.body:
            case PollResult() as result if result.sequence is not None:
                self._ticks = result.ticks
                for errand in self._subscriptions:
                    if reply.invoke_id == errand.invoke_id:
                        errand.due_s, errand.error = min(errand.sent_s + RENEW_S, now_s + RESUBSCRIBE_S), None
                return self._join(reply, result)
            case Values(attributes) if reply.invoke_id == self._choice.invoke_id:
                if set(wave_list(attributes.get(Id.WAVE_LIST, bytes(4)))) & set(self._labels):
                    self._trouble, self._choice.due_s, self._choice.error = None, math.inf, None
                else:  # it is asked again until there is one
                    self._trouble = "It offers none of the waves. Plug in the EEG or BIS module and switch it on."
            case Failure():
                for errand in (self._choice, *self._subscriptions):
                    if reply.invoke_id == errand.invoke_id:
                        errand.error = reply.command
        return []

    def _join(self, reply: Data, result: PollResult) -> list[PollResult]:
        """Linked parts wait for the ordinary result that ends them or, if that is lost, for the next of their poll."""
        if not reply.link and not self._parts:
            return [result]
        part = _Part(reply.invoke_id, reply.link[1] if reply.link else _MOST_PARTS, result)
        if part not in self._parts:
            self._parts = [*self._parts[-_MOST_PARTS:], part]
        if reply.link:
            return []
        wholes: dict[tuple[int, int | None], PollResult] = {}
        for invoke_id, _, piece in sorted(self._parts, key=lambda part: part.number):
            if piece.object_class == result.object_class:
                whole = wholes.setdefault((invoke_id, piece.sequence), piece._replace(contexts=[]))
                whole.contexts.extend(piece.contexts)
        self._parts = [part for part in self._parts if part.result.object_class != result.object_class]
        return list(wholes.values())
