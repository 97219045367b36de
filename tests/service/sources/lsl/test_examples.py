"""The example configurations, applied to what their connectors announce."""

import pytest

from hypnowatch.channels import Declared, interpret
from hypnowatch.config.loading import load_config
from tests.support.data import ROOT

OPENBCI = [Declared(type="EEG")] * 8
BIOSEMI = [
    Declared(label="Trig1", type="Trigger", unit="microvolts"),
    *(Declared(label=f"A{n}", type="EEG", unit="microvolts") for n in range(1, 33)),
    *(Declared(label=f"EX{n}", type="EXG", unit="microvolts") for n in range(1, 9)),
]


@pytest.mark.parametrize(
    ("example", "declared", "signals"),
    [
        ("lsl-openbci", OPENBCI, "C4-M1 E1-M1 E2-M1 Chin"),
        ("lsl-biosemi", BIOSEMI, "C4-M1 C3-M2 E1-M2 E2-M2 Chin1-ChinZ"),
    ],
)
def test_an_example_gives_the_signals_that_it_promises(example, declared, signals):
    (bed,) = load_config(ROOT / f"deploy/{example}.toml").beds
    assert [signal.label for signal in interpret(declared, bed).layout(250).signals] == signals.split()


def test_the_second_stream_of_the_example_gives_only_the_chin():
    (bed,) = load_config(ROOT / "deploy/lsl-two-streams.toml").beds
    assert [channel.role for channel in interpret(OPENBCI, bed.lsl_extra[0]).channels] == ["emg"] + ["other"] * 7
