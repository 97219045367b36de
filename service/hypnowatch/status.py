"""A bed's present state, as ``GET /api/v1/beds`` gives it."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from hypnowatch.events import AlarmEvent, StageEvent


class LeadStatus(BaseModel):
    label: str
    role: str
    state: str
    """``ok``, ``flat``, ``railed``, ``floating``, ``unused``, or ``unknown`` while there is no signal."""


class BedStatus(BaseModel):
    name: str
    state: Literal["waiting", "live", "lost"]
    message: str | None = None
    """Why the bed is not live, or the likely common cause of its alarms."""
    simulated: bool = False
    night: str
    started: datetime | None = None
    seq: int = 0
    t: float = 0.0
    rate_hz: float | None = None
    channels: list[LeadStatus] = []
    stage: StageEvent | None = None
    """The latest stage, and only while the bed is live."""
    alarms: list[AlarmEvent] = []
