"""Finds the gaps and the true rate of a stream from its time stamps."""

from typing import NamedTuple

import numpy as np

from hypnowatch.sources.ratemeter import RateMeter
from hypnowatch.sources.stamps import REAL_TIME_SPEEDS, Pace, counted_on
from hypnowatch_dsp.arrays import Flags, Floats

HISTORY_S = 5.0
REVIEW_S = 1.0
FIRST_JITTER_S = 0.125
"""What a sender is allowed until its own jitter is known. The allowance fades faster than measured jitter does."""
FIRST_HALF_LIFE_S = 5.0
JITTER_HALF_LIFE_S = 40.0
STALL_S = 0.25
"""Lateness that falls by more than this is a stall being caught up, and is not remembered as jitter."""
CONFIRM_S = 0.3
"""A stamp that is late means a gap only if those that follow stay late for this long. Otherwise it is jitter."""
DRIFT = 0.005
"""A device's clock may run this much slower than the stamps' without that adding up to a gap."""
STEP_S = 2.0
"""Stamps that go back by more than this are from a clock that was set."""
LONGEST_LEAP_S = 12 * 3600.0
"""Stamps that leap further ahead of the wall clock than this are from another clock."""


class Run(NamedTuple):
    """Samples that follow each other without a gap."""

    gap_s: float
    samples: Floats


class Timeline:
    """Follows how late each stamp is against the count of samples: a gap is a lasting rise in that lateness.

    Jitter is measured by how far lateness falls, which lost samples never make it do. So frequent losses cannot pass
    for jitter, and those too small to see through it are marked as soon as they add up.

    The stamps decide, not the time of arrival, so a night can be replayed in a minute. The wall clock decides only
    where the stamps cannot be right: they go back, or those of a real-time sender get ahead of time itself.
    """

    def __init__(self, rate_hz: float) -> None:
        self.pace = Pace()
        self.due_s = 0.0
        """The stamp that the next sample would have without jitter."""
        self.clock_steps = 0
        """How often the sender's clock jumped while it was sending."""
        self._placed_at_s: float | None = None  # by the wall clock
        self.restart(rate_hz)

    @property
    def wrong_rate_hz(self) -> float | None:
        return self.meter.wrong_rate_hz

    def restart(self, rate_hz: float) -> None:
        """The sender has reconnected. Its jitter and rate are learnt anew, and the gap is measured across."""
        self.meter = RateMeter(rate_hz)
        self._period_s = 1 / rate_hz
        self._spacing_s = self._period_s  # of the stamps, as measured
        self._last_s: float | None = None
        self._moved_s = 0.0  # how far gaps and drift have moved ``due_s``
        self._history = np.empty(0)  # of lateness with that put back, up to the last review
        self._unreviewed: list[tuple[Floats, float]] = []  # lateness, and ``_moved_s`` at the time
        self._unreviewed_count = 0
        self._first_jitter_s = FIRST_JITTER_S
        self._past_jitter_s = 0.0
        self._jitter_s = 0.0
        self._owed_s = 0.0  # small losses that have added up, and are yet to be marked
        self._held: tuple[Floats, Floats] | None = None

    def place(self, samples: Floats, stamps: Floats, wall_s: float | None, *, flush: bool = False) -> list[Run]:
        """Return what can be placed. Samples after a suspect stamp are held until it is decided, or until a flush.

        A file has no ``wall_s``, so there every leap ahead is a gap.
        """
        if self._held:
            held_samples, held_stamps = self._held
            samples = np.concatenate([held_samples, samples])
            stamps = np.concatenate([held_stamps, stamps])
            self._held = None
        stamps = counted_on(stamps, self.due_s - self._spacing_s, self._spacing_s)
        runs = []
        while len(stamps):
            gap_s = self._gap_before(stamps, wall_s, flush=flush)
            if gap_s is None:
                self._held = samples, stamps
                break
            count = self._length_of_run(stamps)
            runs.append(Run(gap_s, samples[:count]))
            self._accept(stamps[:count], wall_s)
            samples = samples[count:]
            stamps = stamps[count:]
        if runs and wall_s is not None:
            self.pace.note(self.due_s, wall_s)
        return runs

    @property
    def _tolerance_s(self) -> float:
        return max(0.75 * self._period_s, 2 * max(self._first_jitter_s, self._past_jitter_s, self._jitter_s))

    def _lateness_s(self, stamps: Floats) -> Floats:
        return stamps - self.due_s - np.arange(len(stamps)) * self._spacing_s

    def _are_exact_losses(self, leaps_s: Floats) -> Flags:
        """Stamps from a device's own clock keep step, and leap by whole samples. That shows even a single one."""
        lost = leaps_s / self._spacing_s
        in_step = self._jitter_s < self._period_s / 4 and (len(lost) < 3 or np.mean(np.abs(lost) < 0.02) > 0.5)
        exact: Flags = (lost > 0.9) & (np.abs(lost - lost.round()) < 0.02) & in_step
        return exact

    def _length_of_run(self, stamps: Floats) -> int:
        """Up to the next suspect stamp, and no further than a review looks back."""
        longest_s = HISTORY_S if len(self._history) else REVIEW_S
        stamps = stamps[: 1 + round(longest_s / self._period_s)]
        leaps_s = stamps[1:] - stamps[:-1] - self._spacing_s
        if not len(leaps_s) or np.abs(leaps_s).max() < 0.75 * self._period_s:
            return len(stamps)
        suspect = (leaps_s > self._tolerance_s) | (leaps_s < -STEP_S) | self._are_exact_losses(leaps_s)
        return int(suspect.argmax()) + 1 if suspect.any() else len(stamps)

    def _gap_before(self, stamps: Floats, wall_s: float | None, *, flush: bool) -> float | None:
        """Return the gap before the first stamp, or None if it cannot be told yet."""
        if self._last_s is None:
            gap_s = self._gap_across(float(stamps[0]) - self.due_s, stamps, wall_s)
            self.due_s = float(stamps[0])
            return self._whole(gap_s)
        leap_s = float(stamps[0]) - self._last_s - self._spacing_s
        if leap_s < -STEP_S:
            return self._gap_at_step_back(stamps, wall_s, flush=flush)
        exact = leap_s > 0.75 * self._period_s and self._is_exact_loss(leap_s, stamps)
        if leap_s > self._tolerance_s or exact:
            late_s = self._lasting_lateness_s(stamps, leap_s / 2 if exact else self._tolerance_s, flush=flush)
            if late_s is None:
                return None
            if late_s:
                late_s = self._whole(leap_s if exact else late_s)
                gap_s = self._whole(self._gap_across(late_s, stamps, wall_s))
                if gap_s < late_s - STEP_S / 2:
                    self.clock_steps += 1
                return self._mark(gap_s, late_s, exact=exact)
        return self._mark(self._owed_s, self._owed_s, exact=False) if self._owed_s else 0.0

    def _is_exact_loss(self, leap_s: float, stamps: Floats) -> bool:
        return bool(self._are_exact_losses(np.append(leap_s, np.diff(stamps[:16]) - self._spacing_s))[0])

    def _lasting_lateness_s(self, stamps: Floats, tolerance_s: float, *, flush: bool) -> float | None:
        """How late the stamps stay once they have stopped catching up: 0 if they catch up, None if they yet may."""
        enough = round((4 * min(abs(stamps[0] - self.due_s), LONGEST_LEAP_S) + 2 * CONFIRM_S) / self._period_s)
        stamps = stamps[:enough]
        lateness_s = self._lateness_s(stamps)
        reach_s = np.maximum.accumulate(stamps) - stamps[0]
        before_s = float(lateness_s[0])
        seen = 1
        while True:
            seen = int(np.searchsorted(reach_s, reach_s[seen - 1] + CONFIRM_S)) + 1
            late_s = float(lateness_s[:seen].min())
            if late_s <= tolerance_s:
                return 0.0
            if seen > len(stamps):
                return late_s if flush or len(stamps) == enough else None
            if before_s - late_s <= tolerance_s:
                return late_s
            before_s = late_s

    def _gap_at_step_back(self, stamps: Floats, wall_s: float | None, *, flush: bool) -> float | None:
        enough = round(CONFIRM_S / self._period_s)
        if self._lateness_s(stamps[:enough]).max() > -STEP_S:  # a stray stamp, or the return from one
            return 0.0
        if len(stamps) < enough and not flush:
            return None
        self.clock_steps += 1
        late_s = float(stamps[0]) - self.due_s
        return self._mark(self._whole(self._gap_across(late_s, stamps, wall_s)), late_s, exact=False)

    def _gap_across(self, late_s: float, stamps: Floats, wall_s: float | None) -> float:
        """How much of a leap is time that passed, rather than a clock that was set or replaced."""
        if self._placed_at_s is None:
            return 0.0
        if wall_s is None:
            return max(late_s, 0.0)
        away_s = wall_s - self._placed_at_s
        if not -STALL_S < late_s < away_s + LONGEST_LEAP_S:
            self.pace.clock_changed()
            return away_s if away_s > STEP_S or self._last_s is None else 0.0
        if jump_s := self._jump_s(stamps, wall_s, away_s):
            self.pace.clock_changed()
            passed_s = late_s - jump_s
            return passed_s if passed_s > STEP_S / 2 else 0.0
        return max(late_s, 0.0)

    def _jump_s(self, stamps: Floats, wall_s: float, away_s: float) -> float:
        """How far a real-time sender's stamps have got ahead of the wall clock, or 0 if they can be believed."""
        # A new connection brings nothing older than itself, so there any backlog shows a replay.
        backlog_s = STEP_S / 2 if self._last_s is None else away_s
        comes_too_fast = len(stamps) * self._period_s > backlog_s + STEP_S
        if comes_too_fast or not self.pace.is_real_time:
            return 0.0
        jump_s = float(stamps[-1]) - wall_s - self.pace.ahead_s
        allowed_s = STEP_S + (REAL_TIME_SPEEDS[1] - 1) * away_s
        return jump_s if jump_s > allowed_s else 0.0

    def _whole(self, gap_s: float) -> float:
        return round(gap_s / self._period_s) * self._period_s

    def _mark(self, gap_s: float, late_s: float, *, exact: bool) -> float:
        """Accept that the stamps are later from here on."""
        self.due_s += late_s
        self._owed_s = 0.0
        if gap_s:
            self._moved_s += max(late_s, 0.0)
            self.meter.miss(gap_s, exact=exact)
        return gap_s

    def _accept(self, stamps: Floats, wall_s: float | None) -> None:
        self._unreviewed.append((self._lateness_s(stamps), self._moved_s))
        self._unreviewed_count += len(stamps)
        self.due_s += len(stamps) * self._spacing_s
        self._last_s = float(stamps[-1])
        self._placed_at_s = wall_s or 0.0
        self.meter.count(len(stamps))
        if self._unreviewed_count * self._period_s >= REVIEW_S:
            self._review()
            self._unreviewed = []
            self._unreviewed_count = 0

    def _review(self) -> None:
        """Learn the jitter, follow the drift, and find the losses that have added up."""
        lateness_s = np.concatenate([lateness_s for lateness_s, _ in self._unreviewed])
        elapsed_s = len(lateness_s) * self._period_s
        counted_s = len(lateness_s) * self._spacing_s
        if self._adopt_spacing(lateness_s):
            shift_s = float(lateness_s[-1])
            self._history = lateness_s[-1:] + self._moved_s
        else:
            self._learn_jitter(elapsed_s)
            level_s = float(_quantiles(lateness_s, 0.05)[0])  # nearly the least, ignoring a stray stamp
            shift_s = min(level_s, DRIFT * elapsed_s)
            if level_s - shift_s > self._tolerance_s and self._jitter_s < STALL_S:
                self._owed_s = self._whole(level_s - shift_s)
        self._moved_s += shift_s
        self.due_s += shift_s
        self.meter.review(counted_s + shift_s, self._history, unmarked_s=float(lateness_s[-1]) - shift_s)

    def _learn_jitter(self, elapsed_s: float) -> None:
        history = [self._history, *(lateness_s + moved_s for lateness_s, moved_s in self._unreviewed)]
        self._history = np.concatenate(history)[-round(HISTORY_S / self._period_s) :]
        was_stalled = self._jitter_s >= STALL_S
        self._jitter_s = float((np.maximum.accumulate(self._history) - self._history).max())
        self._first_jitter_s *= 0.5 ** (elapsed_s / FIRST_HALF_LIFE_S)
        self._past_jitter_s *= 0.5 ** (elapsed_s / JITTER_HALF_LIFE_S)
        if self._jitter_s < STALL_S and not was_stalled:
            self._past_jitter_s = max(self._past_jitter_s, self._jitter_s)

    def _adopt_spacing(self, lateness_s: Floats) -> bool:
        """Stamps that are evenly further apart than declared show a wrong rate, not losses."""
        low_s, middle_s, high_s = _quantiles(np.diff(lateness_s, prepend=lateness_s[0]), 0.25, 0.5, 0.75)
        spacing_s = max(self._spacing_s + float(middle_s), self._period_s)
        if abs(spacing_s - self._spacing_s) <= max(DRIFT / 2 * self._period_s, high_s - low_s):
            return False
        self._spacing_s = spacing_s
        return True


def _quantiles(values: Floats, *shares: float) -> Floats:
    """Several times quicker than ``np.quantile``, which matters once a second for every bed."""
    return np.sort(values)[[int(share * len(values)) for share in shares]]
