"""The client's side of the conversation: associate, choose waves, subscribe, stay alive, and start again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from hypnowatch.sources.intellivue.attributes import AttributeId, MonitorInfo, pack_wave_list, wave_list
from hypnowatch.sources.intellivue.messages import (
    ALARM_GROUP,
    CREATE_EVENT,
    EVERYTHING,
    REPLACE,
    STATIC_GROUP,
    TICKS_PER_S,
    WAVES_OPTION,
    Association,
    AttributeResult,
    Command,
    ControlMessage,
    DataMessage,
    ErrorResult,
    EventReport,
    Message,
    ObjectClass,
    Operation,
    Poll,
    PollResult,
    SetRequest,
    ticks_between,
)

ASK_AGAIN_S = 1.0
KEEP_ALIVE_S = 3.0
SILENCE_S = 6.0
"""Nothing from the monitor for this long, and the association is given up."""
SUBSCRIPTION_S = 180
RENEW_S = 120
RESUBSCRIBE_S = 3.0
"""A subscription yields a result every 1.024 s. One that has yielded none for this long is made again."""
_MOST_PARTS = 256

NO_ANSWER = "It does not answer. Check the cable, the address, and that Data Export is switched on."
REFUSED = "It refuses the connection. Close any other program that reads from it."


class _AssociationPhase(Enum):
    ASKING = auto()
    ACCEPTED = auto()
    """The monitor has agreed, and its greeting is awaited."""
    ASSOCIATED = auto()
    REFUSED = auto()
    """Nothing is sent until the silence starts a new attempt."""


class _LinkedPart(NamedTuple):
    invoke_id: int
    number: int
    result: PollResult


@dataclass
class _StandingRequest:
    """A request that is repeated until it is answered."""

    purpose: str
    command: Command
    body: Poll | SetRequest
    invoke_id: int | None = None
    sent_s: float = -math.inf
    due_s: float = -math.inf
    error: int | None = None


class ExportSession:
    """It has no port and no clock: its owner passes on what arrives, and sends what ``next_message`` gives."""

    def __init__(self, labels: Sequence[int], now_s: float) -> None:
        self._trouble: str | None = None
        self._labels = labels
        self._invoke_id = 0
        self._start_again(now_s)

    @property
    def associated(self) -> bool:
        return self._phase is _AssociationPhase.ASSOCIATED

    @property
    def trouble(self) -> str | None:
        for request in (self._choice, *self._subscriptions):
            if request.error is not None:
                return f"It rejects the {request.purpose} with error {request.error}. Check its Data Export settings."
        return self._trouble

    def _start_again(self, now_s: float) -> None:
        self._phase = _AssociationPhase.ASKING
        self._heard_s = now_s
        self._sent_s = now_s
        self._ask_s = now_s
        # The monitor may still hold an earlier association of ours, which would be in the way.
        self._urgent: Message | None = ControlMessage.RELEASE
        choice = SetRequest([(REPLACE, AttributeId.WAVE_LIST, pack_wave_list(self._labels))])
        ticks = SUBSCRIPTION_S * TICKS_PER_S
        self._choice = _StandingRequest("choice of waves", Command.CONFIRMED_SET, choice)
        self._subscriptions = [
            _StandingRequest("request for alarms", Command.ACTION, Poll(ObjectClass.ALARMS, ALARM_GROUP, ticks)),
            _StandingRequest("request for waves", Command.ACTION, Poll(ObjectClass.WAVES, EVERYTHING, ticks)),
        ]
        self._parts: list[_LinkedPart] = []
        self._ticks = 0
        self._sent_ticks = 0

    def next_message(self, now_s: float) -> Message | None:
        if now_s - self._heard_s > SILENCE_S:
            if self._phase is not _AssociationPhase.REFUSED:
                self._trouble = NO_ANSWER
            self._start_again(now_s)
        message = self._urgent or self._due(now_s)
        self._urgent = None
        if message:
            self._sent_s = now_s
            self._sent_ticks = self._ticks
        return message

    def receive(self, message: Message, now_s: float) -> list[MonitorInfo | PollResult]:
        """Return the monitor if an association has just begun, and the poll results that are now whole."""
        match message:
            case DataMessage(Operation.INVOKE, invoke_id, Command.CONFIRMED_EVENT, EventReport() as event):
                return self._confirm(invoke_id, event, now_s)
            case DataMessage() if self.associated:
                self._heard_s = now_s
                return list(self._take_reply(message, now_s))
            case Association(accepted=True) if not message.options & WAVES_OPTION:
                self._note_refusal(
                    "It does not grant the export of waves. Have that option enabled on the monitor.", now_s
                )
            case Association(accepted=True) if self._phase is _AssociationPhase.ASKING:
                self._phase = _AssociationPhase.ACCEPTED
                self._heard_s = now_s
            case ControlMessage.REFUSE if self._phase is _AssociationPhase.ASKING:
                self._note_refusal(REFUSED, now_s)
            case ControlMessage.ABORT if self.associated:
                self._trouble = "It has broken off the connection, which is being made again."
                self._start_again(now_s)
        return []

    def _note_refusal(self, trouble: str, now_s: float) -> None:
        self._start_again(now_s)
        self._phase = _AssociationPhase.REFUSED
        self._trouble = trouble
        self._urgent = None

    def _due(self, now_s: float) -> Message | None:
        if self._phase is _AssociationPhase.ASKING and now_s >= self._ask_s:
            self._ask_s = now_s + ASK_AGAIN_S
            return Association()
        if not self.associated:
            return None
        waves_are_chosen = self._choice.due_s == math.inf
        for request in self._subscriptions if waves_are_chosen else [self._choice]:
            if now_s >= request.due_s:
                message = self._invoke(request.command, request.body)
                request.invoke_id = message.invoke_id
                request.sent_s = now_s
                request.due_s = now_s + RESUBSCRIBE_S
                return message
        # The monitor's time-out runs on its own clock, which is the faster one when a recording is played.
        if max(now_s - self._sent_s, ticks_between(self._sent_ticks, self._ticks) / TICKS_PER_S) >= KEEP_ALIVE_S:
            return self._invoke(Command.ACTION, Poll(ObjectClass.ALARMS, STATIC_GROUP))
        return None

    def _invoke(self, command: Command, body: Poll | SetRequest) -> DataMessage:
        self._invoke_id = self._invoke_id % 0xFFFF + 1
        return DataMessage(Operation.INVOKE, self._invoke_id, command, body)

    def _confirm(self, invoke_id: int, event: EventReport, now_s: float) -> list[MonitorInfo | PollResult]:
        if event.type != CREATE_EVENT or self._phase is _AssociationPhase.REFUSED:
            return []
        device = MonitorInfo.decode(event.attributes or {})
        self._urgent = DataMessage(Operation.RESULT, invoke_id, Command.CONFIRMED_EVENT, EventReport(CREATE_EVENT))
        if self.associated:  # the first confirmation was lost
            return []
        self._phase = _AssociationPhase.ASSOCIATED
        self._trouble = None
        self._heard_s = now_s
        self._ticks = event.ticks
        return [device]

    def _take_reply(self, reply: DataMessage, now_s: float) -> list[PollResult]:
        match reply.body:
            case PollResult() as result if result.sequence is not None:
                self._ticks = result.ticks
                for request in self._subscriptions:
                    if reply.invoke_id == request.invoke_id:
                        request.due_s = min(request.sent_s + RENEW_S, now_s + RESUBSCRIBE_S)
                        request.error = None
                return self._join(reply, result)
            case AttributeResult(attributes) if reply.invoke_id == self._choice.invoke_id:
                if set(wave_list(attributes.get(AttributeId.WAVE_LIST, bytes(4)))) & set(self._labels):
                    self._trouble = None
                    self._choice.due_s = math.inf
                    self._choice.error = None
                else:  # it is asked again until there is one
                    self._trouble = "It offers none of the waves. Plug in the EEG or BIS module and switch it on."
            case ErrorResult():
                for request in (self._choice, *self._subscriptions):
                    if reply.invoke_id == request.invoke_id:
                        request.error = reply.command
        return []

    def _join(self, reply: DataMessage, result: PollResult) -> list[PollResult]:
        """Linked parts wait for the ordinary result that ends them or, if that is lost, for the next of their poll."""
        if not reply.link and not self._parts:
            return [result]
        part = _LinkedPart(reply.invoke_id, reply.link[1] if reply.link else _MOST_PARTS, result)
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
