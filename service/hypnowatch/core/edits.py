"""What a reviewer can add to a night afterwards, as ``POST /api/v1/nights/ID/edits`` takes it.

Nothing is ever changed or removed: each edit is one more event, and so is taking one back.
"""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from hypnowatch import events as ev
from hypnowatch.core.actions import Note, Sleeper
from hypnowatch.core.settings import Settings
from hypnowatch.errors import InputError, NotFoundError

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_CAN_BE_UNDONE = (ev.NoteEvent, ev.MarkEvent, ev.SleeperEvent)


class NoteAt(Note):
    at_s: Seconds


class Mark(Settings):
    action: Literal["mark"]
    kind: Literal["arousal", "artefact"]
    at_s: Seconds
    duration_s: Seconds = Field(gt=0)


class MoveLights(Settings):
    """Say when the night's lights really went off or on."""

    action: Literal["lights"]
    state: Literal["off", "on"]
    at_s: Seconds


class Undo(Settings):
    action: Literal["undo"]
    seq: int = Field(ge=1)


Edit = Annotated[NoteAt | Mark | MoveLights | Sleeper | Undo, Field(discriminator="action")]


def event_of(edit: Edit, by: str | None, *, end_s: float, earlier: Iterable[ev.Event]) -> ev.Event:
    """``end_s`` is where the night's signal ends, and ``earlier`` are its events so far."""
    if isinstance(edit, NoteAt | Mark | MoveLights) and edit.at_s > end_s:
        raise InputError(f"The night's signal ends at {end_s:.0f} s. Choose a moment before that.")
    match edit:
        case NoteAt():
            return ev.NoteEvent(t=end_s, at_s=edit.at_s, text=edit.text, by=by)
        case Mark():
            duration_s = min(edit.duration_s, end_s - edit.at_s)
            return ev.MarkEvent(t=end_s, kind=edit.kind, at_s=edit.at_s, duration_s=duration_s, by=by)
        case MoveLights():
            return ev.MarkEvent(t=end_s, kind=f"lights_{edit.state}", at_s=edit.at_s, by=by)
        case Sleeper():
            return ev.SleeperEvent(t=end_s, code=edit.code, by=by)
        case Undo():
            if edit.seq not in _undoable_seqs(earlier):
                raise NotFoundError("That is no note, mark or sleeper code of this night, or it is undone already.")
            return ev.UndoEvent(t=end_s, undoes=edit.seq, by=by)


def _undoable_seqs(events: Iterable[ev.Event]) -> set[int]:
    seqs = set()
    for event in events:
        if isinstance(event, _CAN_BE_UNDONE):
            seqs.add(event.seq)
        elif isinstance(event, ev.UndoEvent):
            seqs.discard(event.undoes)
    return seqs
