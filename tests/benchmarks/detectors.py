"""Slow waves and spindles on scored nights, through the whole monitor."""

import warnings

import numpy as np
from scipy import signal, stats

from tests.support import data, waves

NIGHTS = ("ucddb018", "dynamo", "SC4001_onset")


def main():
    nights = {name: waves.detect(name) for name in NIGHTS}
    print("| Night | Triggers | Within ±45° | Mean | SD | A minute of N3 | Outside N2 and N3 |", end="")
    print(" Their waves, µV | All waves of N3, µV | Threshold and delay, within ±45° |")
    print("|---" * 10 + "|")
    for name, night in nights.items():
        print(f"| {name} | {' | '.join(_slow_wave_figures(night))} |")
    print()
    inverted = [waves.detect(name, change=np.negative) for name in NIGHTS]
    print(f"With the signals inverted: {', '.join(f'{_within_45(night.phases_deg()):.0%}' for night in inverted)}")
    for settings in ({"min_prominence": 0}, {"min_prominence": 1.7}, {"lead_s": 0.2}):
        night = waves.detect(NIGHTS[0], slow_wave=settings)
        rate = night.per_minute("slow_wave", "N3")
        print(f"{NIGHTS[0]} with {settings}: {_within_45(night.phases_deg()):.0%} at {rate:.1f} a minute")
    _other_patients()
    print("\n| Night | Spindles | A minute of N2 | Outside N2 and N3 | Decided after, median | Within 0.9 s |", end="")
    print(" Onset error, median | Of YASA's, found |")
    print("|---" * 8 + "|")
    for name, night in nights.items():
        print(f"| {name} | {' | '.join(_spindle_figures(night))} |")


def _within_45(phases_deg):
    return np.mean(np.abs(phases_deg) <= 45)


def _slow_wave_figures(night):
    phases_deg = night.phases_deg()
    slow = waves.zero_phase(night.eeg, night.rate_hz, (0.5, 2.0))
    peaks_s = signal.find_peaks(slow, height=0)[0] / night.rate_hz
    return (
        str(len(phases_deg)),
        f"{_within_45(phases_deg):.0%}",
        f"{stats.circmean(phases_deg, 180, -180):+.0f}°",
        f"{stats.circstd(phases_deg, 180, -180):.0f}°",
        f"{night.per_minute('slow_wave', 'N3'):.1f}",
        f"{night.share_outside('slow_wave'):.1%}",
        f"{_median_size_uv(night, night.times_s('slow_wave')):.0f}",
        f"{_median_size_uv(night, peaks_s[night.stages_at(peaks_s) == 'N3']):.0f}",
        f"{_threshold_and_delay(night):.0%}",
    )


def _median_size_uv(night, times_s):
    """From trough to peak, in the 0.5-2 Hz band."""
    return 2 * np.median(np.abs(waves.analytic_at(night.eeg, night.rate_hz, times_s)))


def _threshold_and_delay(night):
    """The usual method at its best: as many triggers in N3 as ours, and the delay that suits this night."""
    slow = signal.sosfilt(signal.butter(2, (0.5, 4.0), "bandpass", fs=night.rate_hz, output="sos"), night.eeg)
    troughs = signal.find_peaks(-slow)[0]
    troughs = troughs[night.stages_at(troughs / night.rate_hz) == "N3"]
    count = np.sum(night.stages_at(night.times_s("slow_wave")) == "N3")
    deepest_s = troughs[np.argsort(slow[troughs])[:count]] / night.rate_hz
    times_s = deepest_s + np.arange(0.05, 1.0, 0.02)[:, None]
    return max(map(_within_45, np.angle(waves.analytic_at(night.eeg, night.rate_hz, times_s), deg=True)))


def _other_patients():
    """Their epochs are joined end to end, with wake between, so only the phase in N3 means anything."""
    shares = []
    for path in sorted(data.shared("data/sleep/wake_deep").glob("*.edf")):
        night = waves.detect(path.stem, folder="wake_deep")
        in_n3 = night.stages_at(night.times_s("slow_wave")) == "N3"
        if in_n3.sum() >= 50:
            shares.append(_within_45(night.phases_deg()[in_n3]))
    print(f"N3 of {len(shares)} more patients: median {np.median(shares):.0%}, {min(shares):.0%} to {max(shares):.0%}")


def _spindle_figures(night):
    decided_s = np.array([event.t for event in night.events["spindle"]])
    onsets_s = _onsets_s(night, decided_s)
    return (
        str(len(decided_s)),
        f"{night.per_minute('spindle', 'N2'):.1f}",
        f"{night.share_outside('spindle'):.1%}",
        f"{np.median(decided_s - onsets_s):.2f} s",
        f"{np.mean(decided_s - onsets_s <= 0.9):.0%}",
        f"{np.median(night.times_s('spindle') - onsets_s):+.2f} s",
        _share_of_yasa(night, decided_s),
    )


def _onsets_s(night, decided_s):
    """Where the zero-phase 11-16 Hz envelope last rose through a third of the spindle's peak."""
    envelope = np.abs(signal.hilbert(waves.zero_phase(night.eeg, night.rate_hz, (11.0, 16.0), order=4)))
    onsets = []
    for time_s in decided_s:
        start = round((time_s - 0.45) * night.rate_hz)
        peak = start + envelope[start : round((time_s + 0.3) * night.rate_hz)].argmax()
        before = envelope[peak - round(3 * night.rate_hz) : peak][::-1]
        onsets.append(peak - np.argmax(np.append(before, 0) < envelope[peak] / 3))
    return np.array(onsets) / night.rate_hz


def _share_of_yasa(night, decided_s):
    with warnings.catch_warnings(action="ignore"):
        import yasa

        theirs = yasa.spindles_detect(night.eeg, night.rate_hz, verbose="error").summary()
    theirs = theirs[np.isin(night.stages_at(theirs.Start), ("N2", "N3"))]
    spans_s = zip(theirs.Start, theirs.End, strict=True)
    found = [np.any((start_s < decided_s) & (decided_s < end_s + 0.5)) for start_s, end_s in spans_s]
    return f"{np.mean(found):.0%} of {len(found)}"
