"""Real recordings, found through HYPNOWATCH_SHARED."""

import os
from functools import cache
from pathlib import Path

import edfio
import numpy as np
import pytest

from hypnowatch_models.staging import NO_STAGE, STAGES

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("HYPNOWATCH_SHARED", ROOT.parent / "shared"))


def shared(relative):
    """The path of a file under the shared folder, or a skip that says why not."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs {relative} of the reference data: set HYPNOWATCH_SHARED to its folder")
    return path


@cache
def signal(relative, label=None):
    """One channel of an EDF file under data/, and its rate. The array is shared, so it is read-only."""
    edf = edfio.read_edf(shared(f"data/{relative}"))
    chosen = edf.get_signal(label) if label else edf.signals[0]
    return chosen.data, chosen.sampling_frequency


def indices(stages):
    return np.array([STAGES.index(stage) if stage in STAGES else NO_STAGE for stage in stages])


def scored_stages(night):
    return indices(shared(f"data/sleep/nights/{night}.txt").read_text().split())
