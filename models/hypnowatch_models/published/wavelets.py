"""The wavelet-packet features and band-pass of Gharbali and others (2016)."""

import numpy as np
import pywt

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.waveform import RATE_HZ

LEVELS = 7
# The paper gives the first three. The other edges are the usual ones.
BANDS_HZ = {
    "delta": (0.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "spindle": (12.0, 14.0),
    "beta 1": (13.0, 22.0),
    "beta 2": (22.0, 35.0),
}
NAMES = tuple(
    f"log {name}"
    for name in (
        *(f"{band} energy" for band in (*BANDS_HZ, "total")),
        "mean absolute coefficient",
        "SD of the coefficients",
        "alpha / (delta + theta)",
        "delta / (alpha + theta)",
        "theta / (alpha + delta)",
        "alpha / theta",
        "delta / theta",
    )
)
_NODES = np.arange(2**LEVELS)
_CENTRES_HZ = (_NODES + 0.5) * RATE_HZ / 2 / len(_NODES)
_BY_FREQUENCY = _NODES ^ (_NODES >> 1)  # each high-pass step mirrors its band, which puts the nodes in Gray code


def packets(signal: Floats, wavelet: str) -> Floats:
    """The deepest level of the packet tree as (nodes, coefficients), from the lowest frequency to the highest."""
    nodes = np.pad(signal, (0, -len(signal) % len(_NODES)), mode="reflect")[None]
    for _ in range(LEVELS):
        nodes = np.stack(pywt.dwt(nodes, wavelet, "periodization"), axis=1).reshape(2 * len(nodes), -1)
    ordered: Floats = nodes[_BY_FREQUENCY]
    return ordered


def band_pass(signal: Floats, low_hz: float = 0.3, high_hz: float = 35.0) -> Floats:
    """Rebuild an epoch at ``RATE_HZ`` from those of its db20 packets that lie in the band."""
    kept = packets(signal, "db20") * ((low_hz <= _CENTRES_HZ) & (high_hz > _CENTRES_HZ))[:, None]
    nodes = kept[np.argsort(_BY_FREQUENCY)]
    for _ in range(LEVELS):
        nodes = pywt.idwt(nodes[0::2], nodes[1::2], "db20", "periodization")
    return nodes[0, : len(signal)]


def features(signal: Floats) -> Floats:
    """Of one epoch at ``RATE_HZ``. Energies are for each coefficient, so that a hole in the epoch does not count."""
    nodes = packets(signal, "db2")
    energy = (nodes**2).sum(axis=1) / nodes.size
    bands = [energy[(low <= _CENTRES_HZ) & (high > _CENTRES_HZ)].sum() for low, high in BANDS_HZ.values()]
    delta, theta, alpha = bands[:3]
    ratios = alpha / (delta + theta), delta / (alpha + theta), theta / (alpha + delta), alpha / theta, delta / theta
    return np.log([*bands, energy.sum(), np.abs(nodes).mean(), nodes.std(), *ratios])
