"""The default cancellers against plain numpy and scipy, for one lead at a rate where every sample is a turn."""

import numpy as np
from scipy.signal import lfilter

from hypnowatch_dsp.eyes import EyeCanceller
from hypnowatch_dsp.muscle import MuscleCanceller
from tests.support.mixtures import mixture


def running(x, seconds, rate_hz):
    keep = np.exp(-1 / (seconds * rate_hz))
    return lfilter([1 - keep], [1, -keep], x)


def before(x, lag=1):
    return np.r_[np.zeros(lag), x[:-lag]]


def ramp(goals, up, down):
    value, values = 0.0, []
    for goal, fall in zip(goals, np.broadcast_to(down, len(goals)), strict=True):
        value += np.clip(goal - value, -fall, up)
        values.append(value)
    return np.array(values)


def test_the_eye_canceller_is_gated_and_weighted_least_squares():
    signal = mixture(eyes=0.2).filtered()[:12_000:2]
    eeg, across = signal[:, 0], signal[:, 1] - signal[:, 2]
    y, x = (running(values, 1 / (8 * np.pi), 50) for values in (eeg, across))
    power, fast, own = (running(values**2, 0.1, 50) for values in (x, across - x, y))
    strongest = np.maximum(own, running(own, 1, 50))
    lasting = power / np.maximum(np.maximum(400, 0.36 * before(strongest)), 2 * fast)
    sudden = across**2 / np.maximum(100**2, 4 * np.maximum(eeg**2, 2 * before(strongest)))
    opening = ramp(np.clip(np.maximum(lasting, sudden) - 1, 0, 1), 0.8, 0.01)
    coefficient = left = noise = information = trust = 0.0
    expected = eeg.copy()
    for n, s in enumerate(opening * x):
        left += (1 - np.exp(-0.2)) * ((y[n] - coefficient * s) ** 2 - left)
        noise += (1 - np.exp(-0.02)) * (left - noise)
        if opening[n]:
            weight = 0.02 / (max(left, noise) + 9 + 0.003 * power[n])
            information = information * (1 - opening[n] / 12_000) ** 2 + weight * s**2
            coefficient += weight * s * (y[n] - coefficient * s) / (1.001 * information + 0.2)
            trust += np.clip((left < 4 * strongest[n] + 9) - trust, -0.8, 0.8)
            expected[n] -= trust * opening[n] * coefficient * across[n]
    cleaned = np.column_stack([eeg, across])
    EyeCanceller([0], 50, front=[0], horizontal=1).clean(cleaned)
    assert (opening[1000:].min(), opening.max(), round(coefficient, 1)) == (0, 1, 0.2)
    np.testing.assert_allclose(cleaned[:, 0], expected, atol=1e-3)


def test_the_muscle_canceller_is_nlms_on_a_reference_freed_of_its_leak():
    signal = mixture(muscle=0.5, emg="emg_jaw").filtered()[:3000]
    eeg, emg = signal[:, 0].copy(), signal[:, 3]
    slow_eeg, slow_emg = (running(values, 1 / (4 * np.pi), 100) for values in (eeg, emg))
    delta_eeg, delta_emg = (running(values, 1 / (4 * np.pi), 100) for values in (slow_eeg, slow_emg))
    leak = np.clip(running(delta_eeg * delta_emg, 60, 100) / (running(delta_eeg**2, 60, 100) + 1e-12), -0.5, 0.5)
    reference = emg - slow_emg - before(leak) * (eeg - slow_eeg)
    taps = np.column_stack([reference, *(before(reference, lag) for lag in (1, 2, 3))])
    changes, change = np.diff(taps, axis=0, prepend=0), np.diff(eeg, prepend=0)
    active, muscle, brain = (running(x**2, 0.1, 100) for x in (changes[:, 0], np.diff(emg, prepend=0), change))
    tense = (active > 4) & (muscle > np.maximum(0.15, 2 * leak**2) * brain)
    weights, powers, practice, useful, estimates = np.zeros(4), np.zeros(3), 0.0, [], []
    for n, u in enumerate(changes):
        if tense[n]:
            error = change[n] - weights @ u
            powers += (1 - np.exp([-0.005, -0.005, -0.1])) * (np.square([change[n], error, error]) - powers)
            scale = 1 / (max(u @ u, 4 * active[n]) + 4 * powers[2])
            weights = weights + 0.01 / (0.05 + practice) * scale * error * u
            practice += 0.0003 * (u @ u) * scale
        useful.append(powers[1] < 0.85 * powers[0])
        estimates.append(weights @ taps[n])
    opening = ramp(useful & tense, 0.2, np.where(useful & ~tense, 0.02, 0.2))
    MuscleCanceller([0], 100, emg=3).clean(signal)
    assert opening.max() == 1
    np.testing.assert_allclose(signal[:, 0], eeg - opening * estimates, atol=1e-2)
