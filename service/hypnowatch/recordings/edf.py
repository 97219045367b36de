"""EDF and BDF files."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from hypnowatch.channels import Declared, Montage, interpret
from hypnowatch.errors import InputError
from hypnowatch.signals import Chunk, Layout

_PIECE_S = 300
_SLOWEST_LEAD_HZ = 32  # below this an "EMG" is an envelope, as in Sleep-EDF


class EdfRecording:
    def __init__(self, path: Path, montage: Montage | None) -> None:
        try:
            with path.open("rb") as file:
                read = edfio.read_bdf if file.read(1) == b"\xff" else edfio.read_edf
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                edf: Any = read(path, header_encoding="latin-1")
            declared = [Declared(label=s.label, unit=s.physical_dimension, range=s.physical_range) for s in edf.signals]
            self.duration_s: float = edf.duration
            continuous = edf.is_continuous
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        except (ValueError, IndexError, ArithmeticError):
            raise InputError(f"{path} is not a readable EDF or BDF file. Export the recording as EDF.") from None
        if not continuous:
            raise InputError(f"{path} has gaps (EDF+D). Export it as continuous EDF.")
        found = interpret(declared, montage)
        leads = [
            (signal, channel, scale)
            for signal, channel, scale in zip(edf.signals, found.channels, found.scales, strict=True)
            if channel.role != "other" and signal.sampling_frequency >= _SLOWEST_LEAD_HZ
        ]
        self._signals = [(signal, scale) for signal, _, scale in leads]
        self.layout = Layout(
            rate_hz=max((signal.sampling_frequency for signal, _ in self._signals), default=100.0),
            channels=tuple(channel for _, channel, _ in leads) or found.channels,
        )
        self.notices = (*found.assumptions, *(str(warning.message) for warning in caught))
        try:
            self.start = datetime.combine(edf.startdate, edf.starttime).astimezone()
        except ValueError:  # anonymised
            self.start = datetime.combine(datetime.fromisoformat("1985-01-01"), edf.starttime).astimezone()

    def chunks(self) -> Iterator[Chunk]:
        rate_hz = self.layout.rate_hz
        for start_s in np.arange(0, self.duration_s, _PIECE_S).tolist():
            stop_s = min(start_s + _PIECE_S, self.duration_s)
            samples = np.empty((round(stop_s * rate_hz) - round(start_s * rate_hz), len(self._signals)))
            for column, (signal, scale) in enumerate(self._signals):
                values = signal.get_data_slice(start_s, stop_s) * scale
                if len(values) != len(samples):
                    positions = np.arange(len(samples)) * signal.sampling_frequency / rate_hz
                    values = np.interp(positions, np.arange(len(values)), values)
                samples[:, column] = values
            yield Chunk(self.layout, samples)
