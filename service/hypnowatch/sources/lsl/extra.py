"""A further stream of the same sleeper, brought to the clock and the rate of the bed's main stream."""

import numpy as np

from hypnowatch.channels import Interpretation
from hypnowatch.config.lsl import StreamSettings
from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.lsl.follower import Follower
from hypnowatch.sources.lsl.intake import Intake, Piece
from hypnowatch_dsp.arrays import Floats

PATIENCE_S = 0.4
"""How long the main stream waits for this one, beyond the length of the chunks that this one comes in."""
LONGEST_WAIT_S = 2.0
AHEAD_S = 20.0
SAME_CLOCK_S = 1.0
_PASSBAND = 0.4  # of the rate that it is brought to


class Extra:
    def __init__(self, wanted: StreamSettings, notify: Notify) -> None:
        self.follower = Follower(wanted, notify, check=_has_leads)
        self.interpretation: Interpretation | None = None
        """From when it has joined the bed."""
        self._latest: Interpretation | None = None
        self._times_s, self._samples = np.empty(0), np.empty((0, 0))
        self._period_s = self._chunk_s = 0.0
        self._low_pass: _LowPass | None = None

    @property
    def is_behind(self) -> bool:
        return self.follower.is_behind and self._has_room

    @property
    def _has_room(self) -> bool:
        return len(self._times_s) * self._period_s < AHEAD_S

    def poll(self, main_rate_hz: float | None, *, main_is_away: bool) -> None:
        if main_is_away:
            self._forget(len(self._times_s) - round(AHEAD_S / 2 / (self._period_s or 1)))
        heard_s = self.follower.heard_s
        for piece in self.follower.poll(take=self._has_room and (main_is_away or main_rate_hz is not None)):
            self._keep(piece, main_rate_hz or piece.rate_hz)
        if 0 < (interval_s := self.follower.heard_s - heard_s) < LONGEST_WAIT_S - PATIENCE_S:
            self._chunk_s = max(interval_s, 0.99 * self._chunk_s)

    def is_awaited(self, piece: Piece, main: Intake, *, waited_s: float, now_s: float) -> bool:
        """Whether the main stream's piece should wait for the samples that go with it."""
        if len(self._times_s):
            end_s = piece.start_s + len(piece.samples) / piece.rate_hz + self._shift_s(main)
            if self._times_s[-1] + self._period_s >= end_s:
                return False
            self._forget(int(np.searchsorted(self._times_s, piece.start_s + self._shift_s(main))) - 1)
        if waited_s > LONGEST_WAIT_S or not self.follower.is_connected:
            return False
        return self.follower.is_behind or now_s - self.follower.heard_s < self._chunk_s + PATIENCE_S

    def beside(self, piece: Piece, main: Intake) -> Floats | None:
        """Its samples at the times of the main stream's, NaN where it has none. None until it has joined."""
        if not len(self._times_s):
            return None
        times_s = piece.start_s + self._shift_s(main) + np.arange(len(piece.samples)) / piece.rate_hz
        if self.interpretation is None and not self._times_s[0] - 0.2 < times_s[0] < self._times_s[-1]:
            return None  # or the time before it began would look like a fault of its leads
        self.interpretation = self._latest
        after = np.searchsorted(self._times_s, times_s).clip(max=len(self._times_s) - 1)
        before = (after - 1).clip(min=0)
        spans_s = self._times_s[after] - self._times_s[before]
        weights = ((times_s - self._times_s[before]) / np.maximum(spans_s, 1e-9)).clip(0, 1)[:, None]
        with np.errstate(invalid="ignore"):
            samples: Floats = self._samples[before] + weights * (self._samples[after] - self._samples[before])
        distances_s = np.minimum(np.abs(times_s - self._times_s[before]), np.abs(times_s - self._times_s[after]))
        samples[distances_s > 1.5 * self._period_s] = np.nan
        self._forget(int(before[-1]))
        return samples

    def _shift_s(self, main: Intake) -> float:
        """What to add to the main stream's stamps to get this one's."""
        own = self.follower.intake or main
        ours, theirs = own.timeline.pace, main.timeline.pace
        shift_s = ours.ahead_s - theirs.ahead_s
        if not np.isfinite(shift_s):
            return 0.0
        # One computer has one clock, unless a sender keeps its own. Otherwise the soonest arrivals tie the two.
        bound_s = SAME_CLOCK_S if ours.is_real_time and theirs.is_real_time else 86_400.0
        return 0.0 if own.description.host == main.description.host and abs(shift_s) < bound_s else shift_s

    def _keep(self, piece: Piece, main_rate_hz: float) -> None:
        times_s = piece.start_s + np.arange(len(piece.samples)) / piece.rate_hz
        if piece.interpretation is not self._latest or (len(self._times_s) and times_s[0] < self._times_s[-1] - 1):
            self._latest, self._period_s, self._low_pass = piece.interpretation, 1 / piece.rate_hz, None
            self._times_s, self._samples = np.empty(0), np.empty((0, piece.samples.shape[1]))
        samples = piece.samples
        if piece.rate_hz > 1.25 * main_rate_hz:
            if self._low_pass is None or piece.gap_s:
                self._low_pass = _LowPass(_PASSBAND * main_rate_hz, piece.rate_hz)
            samples = self._low_pass.process(samples)
        kept = int(np.searchsorted(self._times_s, times_s[0]))  # drift corrections can overlap by a sample
        self._times_s = np.concatenate([self._times_s[:kept], times_s])
        self._samples = np.concatenate([self._samples[:kept], samples])

    def _forget(self, count: int) -> None:
        count = max(min(count, len(self._times_s) - 1), 0)
        self._times_s, self._samples = self._times_s[count:], self._samples[count:]


class _LowPass:
    """Keeps muscle and hum above the main stream's band from folding into it. Levels pass, so rails still show."""

    def __init__(self, cutoff_hz: float, rate_hz: float) -> None:
        from scipy import signal  # slow to import, and few beds need it

        self._signal = signal
        self._sections = signal.butter(6, cutoff_hz, fs=rate_hz, output="sos")
        self._state: Floats | None = None

    def process(self, samples: Floats) -> Floats:
        known = np.abs(samples) < 1e12
        # A hole is filled with the level, so that an offset does not ring after it.
        level = np.where(known, samples, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        filled = np.where(known, samples, level)
        if self._state is None:
            self._state = self._signal.sosfilt_zi(self._sections)[:, :, None] * filled[0]
        smooth, self._state = self._signal.sosfilt(self._sections, filled, axis=0, zi=self._state)
        return np.where(known, smooth, np.nan)


def _has_leads(interpretation: Interpretation, rate_hz: float) -> None:
    if all(channel.role == "other" for channel in interpretation.channels):
        raise InputError(
            f"There is no EEG, EOG or EMG among the channels {listing(c.label for c in interpretation.channels)}. "
            'Give one a role under [beds.lsl_extra.channels]: 1 = { role = "emg" }.'
        )
