"""Puts the application together."""

import mimetypes
from collections.abc import Callable
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from hypnowatch import __version__
from hypnowatch.config.web import WebSettings
from hypnowatch.errors import InputError, NotFoundError, UnreachableError
from hypnowatch.events import AlarmEvent
from hypnowatch.live.backend import Backend
from hypnowatch.status import ChannelStatus
from hypnowatch.web import api, login, setup, sockets
from hypnowatch.web.accounts import Accounts, Role
from hypnowatch.web.guard import Guard
from hypnowatch.web.limits import RequestLimits

API = "/api/v1"
STATIC = Path(__file__).parent / "static"
mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which browsers refuse for modules


class ServiceStatus(BaseModel):
    version: str
    user: str | None
    role: Role
    can_add_beds: bool
    channels: list[ChannelStatus]
    alarms: list[AlarmEvent]
    """A station's own open alarms."""


def create_app(
    backend: Backend,
    outputs: Callable[[], list[ChannelStatus]],
    settings: WebSettings,
    accounts: Accounts,
    first_run: setup.FirstRun | None,
) -> FastAPI:
    """``outputs`` gives the state of all that the service sends to: notifiers, NATS and its own terminal."""
    app = FastAPI(title="hypnowatch", version=__version__, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.include_router(login.routes(settings, accounts))
    app.include_router(api.routes(backend), prefix=API)
    app.include_router(sockets.routes(backend), prefix=API)
    if first_run:
        app.include_router(setup.routes(first_run), prefix=API)
    app.mount("/static", StaticFiles(directory=STATIC))
    app.add_middleware(Guard, settings=settings, accounts=accounts)
    app.add_middleware(RequestLimits)

    @app.exception_handler(InputError)
    async def bad_input(_: Request, error: InputError) -> Response:
        status = {NotFoundError: 404, UnreachableError: 503}.get(type(error), 400)
        return JSONResponse({"detail": str(error)}, status)

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, invalid: RequestValidationError) -> Response:
        error = invalid.errors()[0]
        detail = f"{'.'.join(map(str, error['loc']))}: {error['msg']}."
        return JSONResponse({"detail": detail.encode(errors="replace").decode()}, 422)

    @app.get("/", include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(STATIC / "index.html")

    @app.get("/healthz")
    async def health() -> api.Done:
        """The web service answers. ``hypnowatch_healthy`` in the metrics says whether the beds are being processed."""
        return api.Done()

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        from hypnowatch.web.metrics import exposition

        return PlainTextResponse(exposition(backend, outputs()), media_type="text/plain; version=0.0.4")

    @app.get(f"{API}/service")
    async def service(request: Request) -> ServiceStatus:
        account = request.state.account
        return ServiceStatus(
            version=__version__,
            user=account.name if account else None,
            role=account.role if account else "operator",
            can_add_beds=first_run is not None,
            channels=outputs(),
            alarms=backend.bus.station_alarms(),
        )

    return app
