"""The monitor of a live bed, for a program that has the samples itself."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from os import PathLike, fspath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hypnowatch.analysis.stagers import OwnModel, open_model
from hypnowatch.channels import Declared, interpret, uv_per_unit
from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.core.advice import message_of, without_advice
from hypnowatch.core.journal import Journal
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.events import Event, NoticeEvent
from hypnowatch_models.errors import ModelError


class SleepMonitor:
    """Checks leads and stages sleep as the samples come. The events do not depend on how they are cut into pieces.

    ``labels`` say what each channel is, such as ``C4-M1``, ``E1-M2`` or ``Chin``, and ``unit`` is the voltage unit of
    the samples. ``stager`` is what ``--stager`` takes, or your own class. ``detect`` can hold ``slow_wave`` and
    ``spindle``. Anything that cannot be used raises ``InputError``.
    """

    def __init__(
        self,
        labels: Sequence[str],
        rate_hz: float,
        *,
        unit: str = "uV",
        stager: str | PathLike[str] | Callable[[], Any] = "default",
        detect: Iterable[str] = (),
    ) -> None:
        if isinstance(labels, str) or not all(isinstance(label, str) for label in labels):
            raise InputError('Give labels as a list with the name of each channel, such as ["C4-M1", "E1-M2"].')
        if uv_per_unit(unit) is None:
            raise InputError(f"The unit {unit!r} is not a voltage. Give V, mV, uV or nV.")
        detectors = [detect] if isinstance(detect, str) else list(detect)
        settings = validated(BedConfig, {"detect": detectors} if detectors else {}, where="SleepMonitor")
        self._channels = interpret([Declared(label=label, unit=unit) for label in labels])
        try:
            self._layout = self._channels.layout(float(rate_hz))
            model = OwnModel(stager) if callable(stager) else open_model(fspath(stager))
        except (InputError, ModelError) as error:
            raise InputError(without_advice(message_of(error))) from None
        self._journal = Journal(bed="python", night=f"{datetime.now().astimezone():%Y%m%d-%H%M%S}")
        self._monitor = Monitor(settings, night=self._journal.night, stager=model.stager())
        self._notices: list[Event] = [
            NoticeEvent(t=0, message=without_advice(assumption)) for assumption in self._channels.assumptions
        ]

    def feed(self, samples: ArrayLike) -> list[Event]:
        """Take the next (samples, channels), and return the events that they complete. Give NaN for what is missing."""
        chunk = Chunk(self._layout, self._channels.to_microvolts(self._checked(samples)))
        events = self._notices + self._monitor.feed(chunk)
        self._notices = []
        return self._journal.stamp(events, None)

    def _checked(self, samples: ArrayLike) -> np.typing.NDArray[np.float64]:
        count = len(self._layout.channels)
        try:
            values = np.ascontiguousarray(samples, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"The samples are not numbers. Give an array of the shape (samples, {count}).") from None
        if values.ndim == 1 and (count == 1 or not len(values)):
            values = values.reshape(-1, count)
        if values.ndim != 2 or values.shape[1] != count:
            is_transposed = values.ndim == 2 and len(values) == count
            remedy = " MNE's arrays are the other way round: pass samples.T." if is_transposed else ""
            raise InputError(f"The samples have the shape {values.shape}. Give (samples, {count}).{remedy}")
        return values
