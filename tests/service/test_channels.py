import numpy as np
import pytest

from hypnowatch.channels import Declared, Montage, Override, guess_role, interpret
from hypnowatch.errors import InputError

ROLES = {
    "eeg": ["C4-M1", "C3A2", "EEG Fpz-Cz", "EEG", "fp1", "T3", "TP9", "EEG F1-Ref", "M1"],
    "eog": ["E1-M2", "EOG horizontal", "LOC", "ROC-A1", "HEOG", "EOG(L)", "Lefteye"],
    "emg": ["Chin", "EMG submental", "Chin1-Chin2", "Left Leg"],
    "other": ["ECG", "C4-M1 (Imp)", "Status", "Right AUX", "SampleCounter", "SpO2", "Airflow"],
}


@pytest.mark.parametrize(("label", "role"), [(label, role) for role, labels in ROLES.items() for label in labels])
def test_the_role_comes_from_the_label(label, role):
    assert guess_role(Declared(label=label)) == role


def test_values_become_microvolts():
    found = interpret([Declared(label=f"C{n}", unit=unit) for n, unit in enumerate(["V", "mV", "µV", "nV", ""], 1)])
    assert found.to_microvolts(np.full((1, 5), 2, np.int16)).tolist() == [[2e6, 2e3, 2, 2e-3, 2]]
    assert found.assumptions == ("No unit is declared for 'C5': taken as microvolts.",)


def test_the_user_overrides_by_label_or_by_position():
    overrides = {"X": Override(role="eeg", unit="V"), "2": Override(label="Chin")}
    found = interpret([Declared(label="X", unit="counts"), Declared()], Montage(channels=overrides))
    assert [(channel.label, channel.role) for channel in found.channels] == [("X", "eeg"), ("Chin", "emg")]
    assert found.scales == (1e6, 1)


def test_an_override_for_a_channel_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="names 'C3', but the channels are 'C4'"):
        interpret([Declared(label="C4")], Montage(channels={"C3": Override(role="eeg")}))


def test_a_rate_under_100_hz_is_refused():
    with pytest.raises(InputError, match="The rate is 64 Hz; record at 100 Hz or more"):
        interpret([Declared(label="C4")]).layout(64)
