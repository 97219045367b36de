"""The application and its HTTP routes."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI, HTTPException
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from hypnowatch import __version__
from hypnowatch.status import BedStatus
from hypnowatch.ward import Ward
from hypnowatch.web import sockets

STATIC = Path(__file__).parent / "static"
mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which browsers refuse for modules


def create_app(ward: Ward) -> FastAPI:
    app = FastAPI(title="hypnowatch", version=__version__, docs_url=None, redoc_url=None)
    app.include_router(sockets.routes(ward), prefix="/api/v1")
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.get("/", include_in_schema=False)
    def dashboard() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/api/v1/beds")
    def beds() -> list[BedStatus]:
        return [bed.status() for bed in ward.beds.values()]

    @app.post("/api/v1/alarms/{alarm_id}/acknowledge")
    def acknowledge(alarm_id: str) -> dict[str, str]:
        if not any(bed.acknowledge(alarm_id) for bed in ward.beds.values()):
            raise HTTPException(404, "No open alarm has that id. It may have cleared.")
        return {"status": "ok"}

    return app
