"""Beds that are set up in the browser: see the streams, try one out, keep it as a bed, and change or remove that."""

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
from hypnowatch.core.actions import TurnNight
from hypnowatch.core.advice import without_advice
from hypnowatch.core.settings import Settings
from hypnowatch.core.signals import Role
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.formats.saving import write_atomically
from hypnowatch.live.traces import DISPLAY_HZ, thinned
from hypnowatch.live.ward import Ward
from hypnowatch.sources.lsl.connection import Description, describe
from hypnowatch.sources.lsl.discovery import identify, visible_streams
from hypnowatch.sources.opening import open_source
from hypnowatch.web.api import Done, Problem, Who
from hypnowatch.web.bednames import BED_PATH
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
    bed: str | None = None
    """The bed that uses it."""
    changes: dict[str, Override] = {}
    """What that bed has changed about its channels."""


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
        regular = [found for found in visible_streams() if found.nominal_srate()]
        return [self._seen(found) for found in sorted(regular, key=_name_and_host)]

    def add(self, new: NewBed, by: str | None) -> None:
        settings = new.model_dump(exclude_none=True)
        config = self._checked(settings)
        with self._saving:
            saved_beds(self._saved)  # which refuses a file that is damaged, before a bed runs that cannot be saved
            self._start(config, by, in_standby=False)
            self._save(new.name, settings)

    def change(self, name: str, new: NewBed, by: str | None) -> None:
        """Settings that were written into the file by hand are kept."""
        with self._saving:
            old = self._ward.bed(name)
            settings = self._saved_bed(name) | new.model_dump(exclude_none=True)
            config = self._checked(settings)
            is_same_stream = (new.lsl, new.lsl_host) == (old.config.lsl, old.config.lsl_host)
            if old.night.recording and not (is_same_stream and new.name == name):
                raise InputError("The bed is recording. End its night before you change its name or its stream.")
            if new.name == name:
                self._ward.replace(config)
            else:
                self._start_in_place_of(name, config, by)
            self._save(name, settings)

    def remove(self, name: str, by: str | None) -> None:
        with self._saving:
            self._saved_bed(name)
            self._ward.remove(name, by)
            self._save(name, None)

    def _seen(self, found: Any) -> SeenStream:
        name, host = _name_and_host(found)
        stream = SeenStream(name=name, host=host, rate_hz=found.nominal_srate(), in_use=False)
        montage = Montage()
        for bed in list(self._ward.beds.values()):
            if (bed.config.lsl, bed.config.lsl_host) == (name, host):
                montage = bed.config
                stream.in_use = True
                stream.bed = bed.name
                stream.changes = dict(bed.config.channels)
        try:
            guess = describe(found).interpret(montage)
            stream.channels = [SeenChannel(label=channel.label, role=channel.role) for channel in guess.channels]
            stream.remarks = [without_advice(assumption) for assumption in guess.assumptions]
        except InputError as error:
            stream.remarks = [str(error)]
        except RuntimeError:
            stream.remarks = ["It does not answer. Check the firewall of the computer that sends it."]
        return stream

    def _checked(self, settings: dict[str, Any]) -> BedConfig:
        bed = BedConfig.model_validate(settings)
        stream = self._description(settings["lsl"], settings["lsl_host"])
        stream.interpret(bed).layout(stream.rate_hz)  # which says so if the roles leave no EEG
        return bed

    def _start(self, config: BedConfig, by: str | None, *, in_standby: bool) -> None:
        """A bed of this name that was removed earlier has left its standby behind, so duty is set either way."""
        self._ward.add(config)
        bed = self._ward.bed(config.bed_name)
        if bed.night.state.standby != in_standby:
            bed.act(TurnNight(action="end_night" if in_standby else "next_night"), by)

    def _start_in_place_of(self, name: str, config: BedConfig, by: str | None) -> None:
        if config.bed_name in self._ward.beds:
            raise InputError("There is a bed of that name already. Choose another name.")
        old = self._ward.bed(name)
        in_standby = old.night.state.standby
        self._ward.remove(name, by)
        try:
            self._start(config, by, in_standby=in_standby)
        except Exception:
            self._start(old.config, by, in_standby=in_standby)
            raise

    def _saved_bed(self, name: str) -> dict[str, Any]:
        for settings in saved_beds(self._saved):
            if settings.get("name") == name:
                return settings
        raise NotFoundError("No bed of that name was set up in the browser.")

    def _save(self, name: str, settings: dict[str, Any] | None) -> None:
        """Put new settings in the place of a bed's, or with None take the bed out."""
        beds = [bed for bed in saved_beds(self._saved) if bed.get("name") != name]
        if settings:
            beds.append(settings)
        write_atomically(self._saved, [tomli_w.dumps({"version": 1, "beds": beds}).encode()])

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
    def add_bed(bed: NewBed, by: Who) -> Done:
        first_run.add(bed, by)
        return Done()

    @router.put(BED_PATH)
    def change_bed(name: str, bed: NewBed, by: Who) -> Done:
        first_run.change(name, bed, by)
        return Done()

    @router.delete(BED_PATH)
    def remove_bed(name: str, by: Who) -> Done:
        first_run.remove(name, by)
        return Done()

    @router.websocket("/preview")
    async def preview(socket: WebSocket, lsl: str, host: str) -> None:
        async with accepted(socket):
            await send_until_closed(socket, first_run.preview(lsl, host))

    return router
