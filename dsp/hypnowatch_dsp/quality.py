"""The quality check: a lead is attached, but how well can it be read?

Every ten seconds, each signal gets a severity for each cause of poor quality. A limit must be reached in three such
windows in a row, so a movement is not enough. The signal recovers when two of three are well below the limit.
"""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, IntEnum, StrEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hypnowatch_dsp import transients
from hypnowatch_dsp.arrays import Complexes, Floats
from hypnowatch_dsp.design import MAINS_HZ, alias_hz
from hypnowatch_dsp.flatline import LARGEST_UV
from hypnowatch_dsp.hum import HumMeter
from hypnowatch_dsp.kernels import kernel

WINDOW_S = 10.0
WINDOWS = 3
RECOVERY = 0.6
FILTER_RECOVERY = 0.25
"""The share of a limit that counts as well below it. A filter is either on or off, so its margin can be wider."""
MAX_MISSING = 0.2
"""A window with more than this share missing is not measured."""

HUM_UV = 50.0
"""Amplitude. Hum that is larger than the EEG means a high or unequal impedance."""
SWAY_UV = 50.0
SWAY_RATIO = 2.5
"""Sweat is this large in rms at 0.1-0.5 Hz, and this many times the EEG at 0.8-8 Hz. Slow waves reach 1.5 times."""
PASSING_SWAY_RATIO = 2.0
"""The same ratio for 0.3-0.5 Hz, which passes the live filter. From here on it would be taken for slow waves."""
POPS = 4
"""In two minutes."""
HEARTBEAT_SHARE = 0.5
UNUSABLE_HEARTBEAT_SHARE = 0.82
UNUSABLE_POPPING_SHARE = 0.5
"""The share of the slope's energy at which a heartbeat is reported, and at which it or pops prevent staging."""
BRIDGE_UV = 1.5
"""Rms at 1-30 Hz between two electrodes. Less than this is the amplifier's own noise."""
POOR_LOW_CUT = 3.0
UNUSABLE_LOW_CUT = 10.0
"""How many times weaker 0.5-0.7 Hz is than 1.2-4 Hz, after a high-pass near 1 Hz and after a higher one."""
DELTA_CUT = 3.0
"""The same for 0.4-1.1 Hz against 2-12 Hz, which shows a steep high-pass far above 1 Hz."""
BETA_CUT = 600.0
"""The same for 20-28 Hz against 6-12 Hz, after a low-pass below 20 Hz. Deep sleep reaches 140."""
OPEN_HUM_RATIO = 10.0
OPEN_UNEVENNESS = 0.175
OPEN_WAXING = 0.32
"""An open input has this many times more hum than signal, a spectrum this close to a power law, and is this steady."""

_LONG_WINDOWS = 12
_SHAPE_EDGES_HZ = np.array([1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0, 18.0, 22.0, 26.0])


class FlawCause(StrEnum):
    """If several apply at the same grade, the first is reported: it may be what causes the others."""

    BRIDGE = "bridge"
    HEARTBEAT = "heartbeat"
    POPPING = "popping"
    SENDER_FILTER = "sender_filter"
    SWEAT = "sweat"
    HUM = "hum"


class Grade(IntEnum):
    POOR = 1
    """Staff should know, but it can be staged if there is nothing better."""
    UNUSABLE = 2


class Flaw(NamedTuple):
    cause: FlawCause
    grade: Grade


class SignalKind(Enum):
    EEG = "as it was recorded"
    DERIVED_EEG = "the difference of two recorded leads, which gel can bridge"
    OTHER = "EOG or EMG, in which slow and sharp waves are normal: only hum is judged"


_Severities = dict[Flaw, float]
"""1 is the limit. A flaw that is absent has the severity 0."""
_POOR = {cause: Flaw(cause, Grade.POOR) for cause in FlawCause}
_UNUSABLE = {cause: Flaw(cause, Grade.UNUSABLE) for cause in FlawCause}
_BY_PRECEDENCE = [*_UNUSABLE.values(), *_POOR.values()]


class QualityCheck:
    def __init__(self, rate_hz: float, kinds: Sequence[SignalKind]) -> None:
        self._hum = HumMeter(rate_hz)
        self._size = int(WINDOW_S * rate_hz)
        self._taper = _taper(self._size)
        self._trends = _trends(self._size)
        self._low_pass = _low_pass(rate_hz, self._size)
        self._signals = [_SignalQuality(kind) for kind in kinds]
        self._eeg = np.flatnonzero([kind is not SignalKind.OTHER for kind in kinds])

    def judge(self, window_uv: Floats) -> list[Flaw | None]:
        """Take the next ``WINDOW_S`` of the unfiltered signals, and return the worst flaw that each has now."""
        if window_uv.ndim != 2 or window_uv.shape[1] != len(self._signals) or len(window_uv) < self._size:
            raise ValueError(f"The window has the shape {window_uv.shape}; pass ({self._size}, {len(self._signals)}).")
        hums_uv = self._hum.amplitudes_uv(window_uv).tolist()
        of_eeg = self._eeg_severities(window_uv[-self._size :], hums_uv)
        return [
            signal.update({_POOR[FlawCause.HUM]: hums_uv[column] / HUM_UV} | of_eeg.get(column, {}))
            for column, signal in enumerate(self._signals)
        ]

    def _eeg_severities(self, window_uv: Floats, hums_uv: list[float]) -> dict[int, _Severities]:
        """By column. All are transformed in one call, which costs less than half as much as a call for each."""
        tapered = np.ascontiguousarray(window_uv.T[self._eeg], dtype=np.float64)
        holes = [_fill_holes(samples_uv) for samples_uv in tapered]
        bends_uv = [_detrend_and_taper(samples_uv, self._trends, self._taper) for samples_uv in tapered]
        spectra = np.fft.rfft(tapered)[:, : len(self._low_pass)]
        waveforms_uv = np.fft.irfft(spectra * self._low_pass, 2 * (spectra.shape[1] - 1))
        severities = {}
        for row, column in enumerate(self._eeg.tolist()):
            if holes[row] > MAX_MISSING * self._size:
                continue
            waveform_uv = waveforms_uv[row]
            if holes[row]:
                missing = np.flatnonzero(~(np.abs(window_uv[:, column]) < LARGEST_UV))
                waveform_uv[missing * len(waveform_uv) // self._size] = np.nan
            power = _power(spectra[row], self._size)
            signal = self._signals[column]
            severities[column] = signal.measure(power, waveform_uv, bend_uv=bends_uv[row], hum_uv=hums_uv[column])
        return severities


class _SignalQuality:
    """One signal's recent past, and the flaws that it has."""

    def __init__(self, kind: SignalKind) -> None:
        self.kind = kind
        self._flaws: set[Flaw] = set()
        self._recent: deque[_Severities] = deque([{}] * WINDOWS, maxlen=WINDOWS)
        self._pops: deque[int] = deque(maxlen=_LONG_WINDOWS)
        self._humming_powers: deque[Floats] = deque(maxlen=_LONG_WINDOWS)
        self._sways = deque([0.0], maxlen=2)
        self._last_share = 0.0
        self._windows_since_heartbeat = _LONG_WINDOWS

    def measure(self, power: Floats, waveform_uv: Floats, *, bend_uv: float, hum_uv: float) -> _Severities:
        sway_uv, passing_sway_uv, eeg_uv, wide_uv = _sizes_uv(power)
        sway_uv = math.hypot(sway_uv, bend_uv)
        # An amplifier can take half a minute to settle after a movement, so sway must last a window longer.
        self._sways.append(min(sway_uv / SWAY_UV, sway_uv / eeg_uv / SWAY_RATIO))
        low_cut, delta_cut, beta_cut = _cuts(power)
        worst_cut = max(low_cut / UNUSABLE_LOW_CUT, delta_cut / DELTA_CUT, beta_cut / BETA_CUT)
        severities = {
            _POOR[FlawCause.SWEAT]: min(self._sways),
            _UNUSABLE[FlawCause.SWEAT]: passing_sway_uv / eeg_uv / PASSING_SWAY_RATIO,
            _POOR[FlawCause.SENDER_FILTER]: low_cut / POOR_LOW_CUT,
            _UNUSABLE[FlawCause.SENDER_FILTER]: worst_cut,
        }
        if self.kind is SignalKind.DERIVED_EEG:
            severities[_UNUSABLE[FlawCause.BRIDGE]] = BRIDGE_UV / wide_uv
        if hum_uv > max(OPEN_HUM_RATIO * wide_uv, HUM_UV):
            self._humming_powers.append(power)
            severities[_UNUSABLE[FlawCause.HUM]] = self._open_input_severity(waveform_uv)
        else:
            self._humming_powers.clear()
        return severities | self._transient_severities(transients.find_transients(waveform_uv))

    def _open_input_severity(self, waveform_uv: Floats) -> float:
        """How much like steady noise the signal under the hum is. Chance leaves less unevenness in a longer average."""
        limit = OPEN_UNEVENNESS * math.sqrt(WINDOWS / len(self._humming_powers))
        unevenness = _unevenness(np.sum(self._humming_powers, axis=0))
        waxing = np.log(np.square(np.diff(waveform_uv[49:-50])).reshape(9, -1).mean(axis=1) + 1e-12).std()
        return float(min(limit / unevenness, OPEN_WAXING / waxing) ** 2) if waxing > 0 else 0.0

    def _transient_severities(self, found: transients.Transients) -> _Severities:
        # Where only some beats stand out, they have no rhythm. They are still not pops.
        self._windows_since_heartbeat = 0 if found.is_heartbeat else self._windows_since_heartbeat + 1
        is_heartbeat = self._windows_since_heartbeat < _LONG_WINDOWS
        self._pops.append(0 if is_heartbeat else min(found.pops, POPS // 2))  # one movement may make many
        # Pops come at random, so a single window without one is no recovery.
        popping_share = max(found.share, self._last_share)
        self._last_share = found.share
        if is_heartbeat:
            return {
                _POOR[FlawCause.HEARTBEAT]: found.share / HEARTBEAT_SHARE,
                _UNUSABLE[FlawCause.HEARTBEAT]: found.share / UNUSABLE_HEARTBEAT_SHARE,
            }
        return {
            _POOR[FlawCause.POPPING]: sum(self._pops) / POPS,
            _UNUSABLE[FlawCause.POPPING]: popping_share / UNUSABLE_POPPING_SHARE,
        }

    def update(self, severities: _Severities) -> Flaw | None:
        self._recent.append(severities)
        suspects = self._flaws.union(flaw for flaw, severity in severities.items() if severity >= 1)
        self._flaws = {flaw for flaw in suspects if self._has(flaw)}
        return min(self._flaws, key=_BY_PRECEDENCE.index, default=None)

    def _has(self, flaw: Flaw) -> bool:
        recent = [severities.get(flaw, 0.0) for severities in self._recent]
        if flaw in self._flaws:
            recovery = FILTER_RECOVERY if flaw.cause is FlawCause.SENDER_FILTER else RECOVERY
            return 2 * sum(severity >= recovery for severity in recent) > WINDOWS
        return all(severity >= 1 for severity in recent)


@lru_cache
def _taper(size: int) -> Floats:
    edge = np.hanning(2 * (size // 20) + 2)[1 : size // 20 + 1]
    return np.concatenate([edge, np.ones(size - 2 * len(edge)), edge[::-1]])


@lru_cache
def _low_pass(rate_hz: float, size: int) -> Floats:
    """The gain for each bin that turns a window's spectrum into its waveform at 100 Hz, without hum."""
    bins = round(WINDOW_S * transients.RATE_HZ) // 2
    hz = np.arange(bins + 1) / WINDOW_S
    top_hz = min(45.0, *(alias_hz(mains_hz, rate_hz) - 2 for mains_hz in MAINS_HZ))
    gains: Floats = np.sin(np.pi / 2 * np.clip((top_hz - hz) / 15.0, 0, 1)) ** 2 * (2 * bins / size)
    return gains


@lru_cache
def _trends(size: int) -> Floats:
    """(size, 4): orthonormal polynomials up to the third degree."""
    return np.ascontiguousarray(np.linalg.qr(np.vander(np.linspace(-1, 1, size), 4, increasing=True))[0])


@kernel
def _fill_holes(samples_uv: Floats) -> int:
    """Fill each hole with the value beside it, and return the count of samples that were missing."""
    holes = 0
    last = np.nan
    for n in range(len(samples_uv)):
        if abs(samples_uv[n]) < LARGEST_UV:
            if holes == n:
                samples_uv[:n] = samples_uv[n]
            last = samples_uv[n]
        else:
            samples_uv[n] = last
            holes += 1
    return holes


@kernel
def _detrend_and_taper(samples_uv: Floats, trends: Floats, taper: Floats) -> float:
    """Remove the drift, which would leak into every band. Return the rms of its bend, which is part of the sway."""
    level = slope = square = cube = 0.0
    for n in range(len(samples_uv)):
        level += trends[n, 0] * samples_uv[n]
        slope += trends[n, 1] * samples_uv[n]
        square += trends[n, 2] * samples_uv[n]
        cube += trends[n, 3] * samples_uv[n]
    for n in range(len(samples_uv)):
        trend = level * trends[n, 0] + slope * trends[n, 1] + square * trends[n, 2] + cube * trends[n, 3]
        samples_uv[n] = (samples_uv[n] - trend) * taper[n]
    return float(np.sqrt((square**2 + cube**2) / len(samples_uv)))


@kernel
def _power(spectrum: Complexes, size: int) -> Floats:
    """The mean square in each bin of 0.1 Hz. It is never zero, so that ratios and logarithms exist."""
    power: Floats = 2 * (spectrum.real**2 + spectrum.imag**2) / size**2 + 1e-12
    return power


@kernel
def _band(power: Floats, low_hz: float, high_hz: float) -> Floats:
    """Both edges are included."""
    return power[round(low_hz * WINDOW_S) : round(high_hz * WINDOW_S) + 1]


@kernel
def _sizes_uv(power: Floats) -> tuple[float, float, float, float]:
    """The rms of the sway, of the sway that passes the live filter, of the mainly slow EEG, and of all the EEG."""
    return (
        np.sqrt(_band(power, 0.1, 0.5).sum()),
        np.sqrt(_band(power, 0.3, 0.5).sum()),
        np.sqrt(_band(power, 0.8, 8.0).sum() + 0.05 * _band(power, 8.0, 30.0).sum()),
        np.sqrt(_band(power, 1.0, 30.0).sum()),
    )


@kernel
def _cuts(power: Floats) -> tuple[float, float, float]:
    """How far the slowest band, the delta band and the beta band lie below their neighbours."""
    wide = _band(power, 0.8, 30.0)
    peak = wide.argmax()
    if wide[max(peak - 3, 0) : peak + 4].sum() > 0.95 * wide.sum():
        return 0.0, 0.0, 0.0  # a sine lacks every band, but no filter has taken them
    return (
        _level(power, 1.2, 4.0) / _level(power, 0.5, 0.7),
        _level(power, 2.0, 12.0) / _level(power, 0.4, 1.1),
        _level(power, 6.0, 12.0) / _level(power, 20.0, 28.0),
    )


@kernel
def _level(power: Floats, low_hz: float, high_hz: float) -> float:
    """The geometric mean of a band, which a peak such as alpha hardly moves."""
    band = _band(power, low_hz, high_hz)
    total = 0.0
    for value in band:
        total += np.log(value)
    return float(np.exp(total / len(band)))


@kernel
def _unevenness(power: Floats) -> float:
    """The rms distance of the log spectrum from the nearest power law. EEG has its rhythms; noise has none."""
    bands = len(_SHAPE_EDGES_HZ) - 1
    log_hz = np.empty(bands)
    log_levels = np.empty(bands)
    for n in range(bands):
        low_hz = _SHAPE_EDGES_HZ[n]
        high_hz = _SHAPE_EDGES_HZ[n + 1]
        log_hz[n] = (high_hz * np.log(high_hz) - low_hz * np.log(low_hz)) / (high_hz - low_hz) - 1  # the band's mean
        log_levels[n] = np.log(_level(power, low_hz, high_hz))
    log_hz -= log_hz.mean()
    slope = (log_hz * log_levels).sum() / (log_hz * log_hz).sum()
    return float((log_levels - slope * log_hz).std())
