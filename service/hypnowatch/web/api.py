"""The HTTP routes about beds, alarms and nights."""

import json
import operator
from functools import reduce
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Path, Query, Request
from fastapi.responses import Response, StreamingResponse
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json

from hypnowatch.core.actions import Action, Correction
from hypnowatch.core.edits import Edit
from hypnowatch.core.history import SleepFigures
from hypnowatch.events import EVENT_TYPES
from hypnowatch.export import MEDIA_TYPES
from hypnowatch.export.naming import file_name
from hypnowatch.live.backend import Backend
from hypnowatch.status import BedStatus, NightSummary
from hypnowatch.web.bednames import BED_PATH

_BEDS = TypeAdapter(list[BedStatus])


class Done(BaseModel):
    status: Literal["ok"] = "ok"


class Added(Done):
    seq: int
    """Of the event that was added. An ``undo`` takes it."""


class Problem(BaseModel):
    detail: str


async def _who(request: Request) -> str | None:
    return str(request.state.account.name) if request.state.account else None


Who = Annotated[str | None, Depends(_who)]
Count = Annotated[int, Query(ge=0, le=10**12)]


def routes(backend: Backend) -> APIRouter:
    router = APIRouter(responses={status: {"model": Problem} for status in (400, 401, 403, 404, 422, 429, 503)})

    @router.get("/beds", response_model=list[BedStatus])
    def beds() -> Response:
        return Response(_BEDS.dump_json(backend.statuses()), media_type="application/json")

    @router.get("/hypnograms")
    def hypnograms() -> dict[str, list[tuple[str, int]]]:
        """Each bed's night so far, as runs of a stage and their lengths in epochs."""
        return backend.bus.hypnograms()

    @router.post(BED_PATH + "/actions")
    def act(name: str, action: Action, by: Who) -> Done:
        backend.act(name, action, by)
        return Done()

    @router.post("/alarms/{id}/acknowledge")
    def acknowledge(alarm_id: Annotated[str, Path(alias="id")], by: Who) -> Done:
        backend.acknowledge(alarm_id, by)
        return Done()

    @router.get("/events/schema")
    def event_schema() -> dict[str, Any]:
        """The JSON schema of the events on the websocket."""
        union: Any = Annotated[reduce(operator.or_, EVENT_TYPES.values()), Field(discriminator="type")]
        return TypeAdapter(union).json_schema(mode="serialization")

    @router.get("/nights")
    def nights() -> list[NightSummary]:
        return backend.nights()

    @router.get("/nights/{night}/events", response_model=list[dict[str, Any]])
    def events(night: str, after: Count = 0) -> Response:
        """The next page of a stored night's events. An empty one is the last."""
        texts = (entry.text for entry in backend.events(night, after))
        return Response(f"[{','.join(texts)}]", media_type="application/json")

    @router.get("/nights/{night}/figures")
    def figures(night: str) -> SleepFigures:
        return backend.figures(night)

    @router.get("/nights/{night}/epochs/{epoch}")
    def epoch(night: str, epoch: Annotated[int, Path(ge=0, le=10**7)]) -> dict[str, Any]:
        """The filtered traces of one epoch."""
        return backend.epoch(night, epoch)

    @router.get("/nights/{night}/epochs/{epoch}/samples", response_model=dict[str, Any])
    def samples(night: str, epoch: Annotated[int, Path(ge=0, le=10**7)]) -> Response:
        """The raw samples of one epoch, as the dashboard reads them."""
        return Response(to_json(backend.samples(night, epoch)), media_type="application/json")

    @router.post("/nights/{night}/corrections")
    def correct(night: str, correction: Correction, by: Who) -> Done:
        backend.correct(night, correction, by)
        return Done()

    @router.post("/nights/{night}/edits")
    def edit(night: str, edit: Edit, by: Who) -> Added:
        return Added(seq=backend.edit(night, edit, by))

    @router.get("/nights/{night}/export.{suffix}", response_class=Response)
    def export(night: str, suffix: Literal["edf", "bdf", "csv", "html"], part: Count = 1) -> Response:
        """The header ``X-Hypnowatch-Warnings`` holds a JSON list of what the user should know about the file."""
        warnings, pieces = backend.export(night, suffix, part)
        summary = next((each for each in backend.nights() if each.id == night), NightSummary(id=night, bed=""))
        name = file_name(summary, suffix, part)
        in_ascii = name.encode("ascii", "replace").decode().replace("?", "_")  # for clients that read only `filename`
        headers = {
            "Content-Disposition": f"attachment; filename=\"{in_ascii}\"; filename*=UTF-8''{quote(name)}",
            "X-Hypnowatch-Warnings": json.dumps(warnings),
        }
        return StreamingResponse(pieces, media_type=MEDIA_TYPES[suffix], headers=headers)

    return router
