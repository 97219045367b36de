"""The whole monitor on one core: beside a bare loop, and at ten times the channels, the rate and the length."""

import time

import numba
import numpy as np
import padasip
from scipy.signal import resample_poly

from hypnowatch.core.monitor import Monitor, warm_up
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.nlms import GatedNlms
from tests.support.signals import RATE_HZ, layout_of, sleeper

NINE = ["F4-M1", "C4-M1", "O2-M1", "E1-M2", "E2-M2", "Chin", "F3-M2", "C3-M2", "O1-M2"]
SECONDS, ROUNDS = 600, 9


def nine_channels(seconds):
    samples = sleeper(seconds)
    return np.hstack([samples, 0.9 * samples[:, :3]])


@numba.njit
def _bare(samples, sections, state, weights, recent):
    """The live filter on nine channels, then four-tap NLMS of six EEG leads against each of three references."""
    out = samples.copy()
    for n in range(len(samples)):
        for k in range(len(sections)):
            for channel in range(9):
                x = out[n, channel]
                y = sections[k, 0] * x + state[k, 0, channel]
                state[k, 0, channel] = sections[k, 1] * x - sections[k, 4] * y + state[k, 1, channel]
                state[k, 1, channel] = sections[k, 2] * x - sections[k, 5] * y
                out[n, channel] = y
        for reference in range(3):
            energy = 400.0
            for tap in range(3, -1, -1):
                recent[reference, tap] = recent[reference, tap - 1] if tap else out[n, 3 + reference]
                energy += recent[reference, tap] ** 2
            for channel in (0, 1, 2, 6, 7, 8):
                for tap in range(4):
                    out[n, channel] -= weights[reference, channel, tap] * recent[reference, tap]
                gain = 0.002 * out[n, channel] / energy
                for tap in range(4):
                    weights[reference, channel, tap] += gain * recent[reference, tap]
    return out


def _seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def _in_turns(**works):
    """The median time of each, taking turns so that a change in the machine's speed falls on all alike."""
    rounds = [{name: _seconds(work) for name, work in works.items()} for _ in range(ROUNDS)]
    return {name: np.median([times_s[name] for times_s in rounds]) for name in works}


def _monitoring(samples, labels, rate_hz, *, repeats=1):
    layout, pieces = layout_of(labels, rate_hz), np.ascontiguousarray(samples).reshape(8 * SECONDS, -1, len(labels))
    chunks = repeats * [Chunk(layout, piece) for piece in pieces]

    def work():
        monitor = Monitor()
        for chunk in chunks:
            monitor.feed(chunk)

    return work


def _bare_loop(samples):
    sections, pieces = sleep_band(RATE_HZ), list(samples.reshape(-1, 32, 9))
    state = np.zeros((len(sections), 2, 9)), np.zeros((3, 9, 4)), np.zeros((3, 4))

    def work():
        for piece in pieces:
            _bare(piece, sections, *state)

    return work


def main():
    warm_up(Processing())
    samples = nine_channels(SECONDS)
    wide = np.hstack([samples, *(np.roll(samples[:, :3], 100 * n, axis=0) for n in range(1, 28))])
    target, reference = samples[:, :1].copy(), samples[:, 3:4].copy()
    taps = padasip.input_from_history(samples[:, 3], 4)
    times_s = _in_turns(
        ours=_monitoring(samples, NINE, RATE_HZ),
        bare=_bare_loop(samples),
        channels=_monitoring(wide, [*NINE, *(f"EEG {n}" for n in range(81))], RATE_HZ),
        rate=_monitoring(resample_poly(samples, 10, 1), NINE, 10 * RATE_HZ),
        length=_monitoring(samples, NINE, RATE_HZ, repeats=10),
        # With a gate that is always open, so that it adapts at every sample as padasip does.
        nlms=lambda: GatedNlms(1, RATE_HZ, gate=0.0, taps=4).process(target, reference),
        padasip=lambda: padasip.filters.FilterNLMS(4, mu=0.002, eps=400, w="zeros").run(samples[3:, 0], taps),
    )
    ours_s, bare_s = times_s["ours"], times_s["bare"]
    print(f"9 channels at 256 Hz in chunks of 32: {SECONDS / ours_s:,.0f} times real time")
    print(f"Bare filter and NLMS: {SECONDS / bare_s:,.0f} times. The monitor has {bare_s / ours_s:.2f} of that speed")
    print(f"NLMS alone, four taps: {times_s['padasip'] / times_s['nlms']:,.0f} times as fast as padasip")
    for what in ("channels", "rate", "length"):
        print(f"Ten times the {what}: {times_s[what] / ours_s:.1f} times the cost")
