"""The chin rule on a real night's EEG. We have no scored EMG, so the chin is real but put beside it."""

from dataclasses import replace

import numpy as np
import pytest

from hypnowatch_models.catalogue import load_model
from hypnowatch_models.staging import STAGES, Epoch
from tests.support import data

REM = STAGES.index("R")


def staged(**gain_in_rem):
    """How many of the scorer's REM epochs are staged as REM, and the stages of the others."""
    scored = data.scored_stages("dynamo")
    eeg = data.signal("sleep/nights/dynamo.edf")[0][: 167 * 3000].reshape(167, -1)
    chin = np.resize(data.signal("psg/rsleep_subject1.edf", "EMG Chin1-F")[0][8000:20000:2], eeg.shape)
    stager, stages = load_model("default").stager(), []
    for number, stage in enumerate(scored):
        emg = {label: chin[number] * (gain if stage == REM else 1) for label, gain in gain_in_rem.items()}
        epoch = Epoch(rate_hz=100.0, eeg={"C4-M1": eeg[number]}, eog={})
        stages.append(stager.stage(replace(epoch, emg=emg)).stage)
        stager = load_model("default").stager(stager.memory())
    stages = data.indices(stages)
    return int(np.sum(stages[scored == REM] == REM)), stages[scored != REM].tolist()


def test_a_tense_chin_speaks_against_rem_and_changes_nothing_else():
    found, others = staged()
    assert found >= 20
    assert staged(Chin=5) == (0, others)


@pytest.mark.parametrize("gains", [{"Chin": 0.5}, {"Chin": 1.2}, {"Left leg": 5}, {"Chin1": 5, "Chin2": 1}])
def test_a_slack_chin_a_leg_or_one_noisy_electrode_changes_nothing(gains):
    assert staged(**gains) == staged()
