"""The first run: see the streams, try one out, and keep it as a bed."""

import asyncio
import threading
from collections.abc import AsyncGenerator
from typing import Any

import numpy as np
import tomli_w
from fastapi import APIRouter, WebSocket
from pydantic import BaseModel, Field
from pydantic_core import to_json

from hypnowatch.channels import Montage, Override
from hypnowatch.config.loading import BedConfig, saved_beds
from hypnowatch.core.settings import Settings
from hypnowatch.core.signals import Role
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.formats.saving import write_atomically
from hypnowatch.live.traces import DISPLAY_HZ, thinned
from hypnowatch.live.ward import Ward
from hypnowatch.sources.lsl.connection import Description, describe
from hypnowatch.sources.lsl.discovery import identify, visible_streams
from hypnowatch.sources.opening import open_source
from hypnowatch.web.api import Done, Problem
from hypnowatch.web.sockets import accepted, send_until_closed
from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.filters import Filter


class SeenChannel(BaseModel):
    label: str
    role: Role


class SeenStream(BaseModel):
    name: str
    host: str
    rate_hz: float
    channels: list[SeenChannel] = []
    remarks: list[str] = []
    in_use: bool


class NewBed(Settings):
    name: str = Field(min_length=1, max_length=120)
    lsl: str = Field(min_length=1)
    lsl_host: str
    channels: dict[str, Override] = {}


class FirstRun:
    def __init__(self, ward: Ward) -> None:
        self._ward = ward
        self._saved = ward.folder.saved_beds
        self._saving = threading.Lock()

    def streams(self) -> list[SeenStream]:
        used = {(bed.config.lsl, bed.config.lsl_host) for bed in list(self._ward.beds.values())}
        seen = []
        for found in sorted((s for s in visible_streams() if s.nominal_srate()), key=lambda s: identify(s).name):
            name, host = _name_and_host(found)
            stream = SeenStream(name=name, host=host, rate_hz=found.nominal_srate(), in_use=(name, host) in used)
            try:
                guess = describe(found).interpret(Montage())
                stream.channels = [SeenChannel(label=channel.label, role=channel.role) for channel in guess.channels]
                stream.remarks = list(guess.assumptions)
            except InputError as error:
                stream.remarks = [str(error)]
            except RuntimeError:
                stream.remarks = ["It does not answer. Check the firewall of the computer that sends it."]
            seen.append(stream)
        return seen

    def add(self, new: NewBed) -> None:
        bed = BedConfig.model_validate(new.model_dump(exclude_none=True))
        stream = self._description(new.lsl, new.lsl_host)
        stream.interpret(bed).layout(stream.rate_hz)  # which says so if the roles leave no EEG
        with self._saving:
            beds = saved_beds(self._saved)
            self._ward.add(bed)
            text = tomli_w.dumps({"version": 1, "beds": [*beds, new.model_dump(exclude_none=True)]})
            write_atomically(self._saved, [text.encode()])

    async def preview(self, name: str, host: str) -> AsyncGenerator[str]:
        """Every channel of a stream, filtered as EEG is, so that its role can be told by eye."""
        count = len((await asyncio.to_thread(self._description, name, host)).channels)
        everything = {str(n): Override(role="eeg", label=f"channel {n}") for n in range(1, count + 1)}
        source = open_source(BedConfig(lsl=name, lsl_host=host, channels=everything), lambda _: None)
        band: Filter | None = None
        held = np.empty((0, count))
        t = 0.0
        while True:  # the inlet closes with the source, once the last read has returned
            if (chunk := await asyncio.to_thread(source.read, timeout_s=0.2)) is None:
                continue
            if chunk.samples.shape[1] != count:
                raise InputError("The stream's channels have changed. Choose it again.")
            rate_hz = chunk.layout.rate_hz
            band = band or Filter(sleep_band(rate_hz), count, rate_hz)
            factor = int(rate_hz // DISPLAY_HZ)
            held = np.concatenate([held, band.process(chunk.samples)])
            if len(held) >= rate_hz / 4:
                shown, held = np.split(held, [len(held) // factor * factor])
                yield to_json({"t": t, "rate_hz": rate_hz / factor, "filtered": thinned(shown, factor)}).decode()
                t += len(shown) / rate_hz

    def _description(self, name: str, host: str) -> Description:
        try:
            return next(describe(s) for s in visible_streams() if _name_and_host(s) == (name, host))
        except (StopIteration, RuntimeError):
            raise NotFoundError("That stream is not there any more. Start it again, or choose another.") from None


def _name_and_host(found: Any) -> tuple[str, str]:
    identity = identify(found)
    return identity.name, identity.host


def routes(first_run: FirstRun) -> APIRouter:
    router = APIRouter(prefix="/setup", responses={status: {"model": Problem} for status in (400, 404, 422)})

    @router.get("/streams")
    def streams() -> list[SeenStream]:
        return first_run.streams()

    @router.post("/beds")
    def add_bed(bed: NewBed) -> Done:
        first_run.add(bed)
        return Done()

    @router.websocket("/preview")
    async def preview(socket: WebSocket, lsl: str, host: str) -> None:
        async with accepted(socket):
            await send_until_closed(socket, first_run.preview(lsl, host))

    return router
