"""What staff can do at a bed, as ``POST /api/v1/beds/NAME/actions`` takes it."""

from typing import Annotated, Literal

from pydantic import Field

from hypnowatch.core.settings import Settings
from hypnowatch.events import StageAlertRule

MAX_PAUSE_S = 2 * 3600
Stage = Literal["W", "N1", "N2", "N3", "R"]


class Pause(Settings):
    """Silence the bed's alarms for a while. Zero resumes at once."""

    action: Literal["pause"]
    duration_s: float = Field(ge=0, le=MAX_PAUSE_S)


class UseLead(Settings):
    action: Literal["lead"]
    channel: str = Field(max_length=200)
    used: bool


class Lights(Settings):
    action: Literal["lights"]
    state: Literal["off", "on"]


class Note(Settings):
    action: Literal["note"]
    text: str = Field(min_length=1, max_length=500)


class Sleeper(Settings):
    action: Literal["sleeper"]
    code: str = Field(min_length=1, max_length=60)


class Calibration(Settings):
    """A step of the biocalibration begins now."""

    action: Literal["calibration"]
    step: str = Field(min_length=1, max_length=100)


class OutOfBed(Settings):
    """``out`` pauses the alarms, and the time until ``back`` counts as awake."""

    action: Literal["out_of_bed"]
    state: Literal["out", "back"] = "out"
    duration_s: float = Field(900, gt=0, le=MAX_PAUSE_S)
    """Of the pause."""


class AddMarker(Settings):
    """Something happens in an experiment now."""

    action: Literal["marker"]
    text: str = Field(min_length=1, max_length=500)


class StageAlert(StageAlertRule, Settings):
    stage: Stage
    after_s: float = Field(gt=0)
    min_probability: float = Field(0.0, ge=0, le=1)


StageAlertList = Annotated[tuple[StageAlert, ...], Field(max_length=10)]


class SetStageAlerts(Settings):
    """These take the place of the configured ones, for this night."""

    action: Literal["stage_alerts"]
    alerts: StageAlertList


class TurnNight(Settings):
    """``end_night`` stops recording and alarms. ``next_night`` starts a new night with the next sample."""

    action: Literal["end_night", "next_night"]


Action = Annotated[
    Pause | UseLead | Lights | Note | Sleeper | Calibration | OutOfBed | AddMarker | SetStageAlerts | TurnNight,
    Field(discriminator="action"),
]


class Correction(Settings):
    epoch: int = Field(ge=0)
    stage: Stage | Literal["unknown"] | None
