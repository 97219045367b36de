import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.channels import Declared, Montage, Override, guess_role, interpret, uv_per_unit
from hypnowatch.errors import InputError

ROLES = {
    "eeg": ["C4-M1", "C3A2", "EEG Fpz-Cz", "EEG", "fp1", "T3", "TP9", "EEG F1-Ref", "M1", "EEG temporal", "EXG 0"],
    "eog": ["E1-M2", "EOG horizontal", "LOC", "ROC-A1", "HEOG", "EOG(L)", "Lefteye"],
    "emg": ["Chin", "EMG submental", "Chin1-Chin2", "Left Leg", "1-F"],
    "other": ["ECG", "C4-M1 (Imp)", "Status", "Right AUX", "SampleCounter", "SpO2", "Airflow", "STI 014"],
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


def declare(labels, **rest):
    return [Declared(label=label, **{"unit": "uV"} | rest) for label in labels.split(",")]


def roles(declared, **montage):
    return " ".join(channel.role for channel in interpret(declared, Montage(**montage)).channels)


def signals(labels, **montage):
    """Each signal as its label, and what it is formed from where that is not the same."""
    layout = interpret(declare(labels), Montage(**montage)).layout(256)
    formed = {
        signal.label: " less ".join(
            layout.channels[n].label for n in (signal.active, signal.reference) if n is not None
        )
        for signal in layout.signals
    }
    return ",".join(k if v.replace(" less ", "-") == k else f"{k}={v}" for k, v in formed.items())


@pytest.mark.parametrize(
    "label",
    ["Trig1", "DeviceTrigger", "triggerStream", "Interpolate", "HardwareMarker", "Secondary Timestamp", "ACC_X", "REF"],
)
def test_a_channel_typed_eeg_is_not_taken_at_its_word(label):
    assert roles(declare(f"C4,{label}", type="EEG")) == "eeg other"


@pytest.mark.parametrize(("kind", "role"), [("eog", "eog"), ("EMG", "emg"), ("stim", "other"), ("misc", "eeg")])
def test_only_a_deliberate_type_counts_against_the_label(kind, role):
    assert guess_role(Declared(label="Fp1", type=kind)) == role


def test_e1_and_e2_are_eyes_unless_they_number_a_net():
    assert roles(declare("E1,E2,C4", type="EEG")) == "eog eog eeg"
    assert roles(declare(",".join(f"E{n}" for n in range(1, 257)) + ",VREF")) == "eeg " * 256 + "other"


def test_a_spare_socket_or_a_blank_label_is_eeg_only_where_nothing_else_is():
    vague = [Declared(label="EX1", type="EXG"), Declared(type="EEG")]
    assert roles(vague) == "eeg eeg"
    assert roles([*declare("C4"), *vague]) == "eeg other other"
    assert "'EX1', 'ch3'" in interpret([*declare("C4"), *vague]).assumptions[0]


@pytest.mark.parametrize(
    ("uv", "units"),
    [
        (1e6, ["0", "Volts"]),
        (1e3, ["-3", "[mV]"]),
        (1, ["-6", "1e-06", "10^-6 V", "Micro Volts", "ÂµV"]),
        (None, ["g"]),
    ],
)
def test_units_as_sources_write_them(uv, units):
    assert [uv_per_unit(unit) for unit in units] == [uv] * len(units)


def test_counts_are_scaled_with_their_range():
    found = interpret([Declared(label="C4", unit="uV", scale=0.5, range=(-32768, 32767))])
    assert found.to_microvolts(np.array([[32767]], np.int16)) == 16383.5
    assert found.channels[0].range_uv == (-16384, 16383.5)


def test_counts_of_unknown_size_are_not_used_until_the_user_gives_the_scale():
    counts = declare("C4,Chin", unit="counts")
    assert roles(counts) == "other other"
    assert "Ignoring 'C4', 'Chin'" in interpret(counts).assumptions[0]
    assert "'Cz', 'Chin'" in interpret(counts, Montage(channels={"C4": {"label": "Cz"}})).assumptions[0]
    assert interpret(counts, Montage(channels={"*": {"scale": 0.02}})).scales == (0.02, 0.02)


def test_a_star_gives_the_unit_of_all_and_the_role_of_the_unlisted():
    channels = {"*": {"unit": "mV", "role": "other"}, "2": {"label": "C4-M1"}}
    found = interpret([Declared(type="EEG")] * 2, Montage(channels=channels))
    assert ([channel.role for channel in found.channels], found.scales[1]) == (["other", "eeg"], 1000)
    assert found.assumptions == ()


def test_a_key_that_is_a_label_is_no_position_too():
    assert roles(declare("0,1", type="EEG"), channels={"1": {"role": "emg"}}) == "eeg emg"


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("C3,C4,M1,M2,E1,E2,Chin", "C3-M2,C4-M1,E1-M2,E2-M2,Chin"),
        ("EEG C4-REF,EEG A1-REF,LOC", "C4-M1=EEG C4-REF less EEG A1-REF,E1-M1=LOC less EEG A1-REF"),
        ("FPZ,T3,M2", "Fpz-M2=FPZ less M2,T7-M2=T3 less M2"),
        ("C4-Cz,M1-Cz,Fpz-Oz", "C4-M1=C4-Cz less M1-Cz,Fpz-Oz"),
        ("C4,M1,Chin1,Chin2,ChinZ,HEOG", "C4-M1,Chin1-ChinZ,Chin2-ChinZ,HEOG"),
        ("Fp1,F3,F4,C3,Cz,C4,O1,O2,M1,M2", "F3-M2,F4-M1,C3-M2,C4-M1,O1-M2,O2-M1"),
        ("C4,C4-M1,C3,M1,M2,M1M2,E2,E2-M1", "C4-M1,C3-M2,E2-M1"),
        ("C3,C4,Chin1,Chin2", "C3,C4,Chin1,Chin2"),
        ("A1,A2,A3,C4,C32", "A1,A2,A3,C4,C32"),
        ("A1,A3,C4,E1,M1", "A1,A3,C4-M1,E1-M1"),
        ("M1,M2", "M1,M2"),
    ],
)
def test_the_aasm_derivations_are_formed_where_the_labels_allow(labels, expected):
    assert signals(labels) == expected


@pytest.mark.parametrize("labels", ["C3,C4,M1,M2", "C3,C4,M2"])
def test_the_amplifiers_own_reference_is_neither_subtracted_nor_watched(labels):
    assert signals(labels, reference="A1") == "C3-M2,C4-M1=C4"
    assert signals(labels, reference="M1", derivations=["C4-M1"]) == "C4-M1=C4"
    assert roles(declare(labels), reference="M1").count("eeg") == 3


def test_the_users_derivations_replace_the_default_ones_of_their_roles():
    assert signals("Fpz,Cz,M2,E1,Chin", derivations=["Fpz-Cz", "cz"]) == "Fpz-Cz,Cz,E1-M2,Chin"
    assert signals("C4,M1", derivations=[]) == "C4,M1"


@pytest.mark.parametrize("derivation", ["C3-M1", "C4-C4", "C4-ECG", ""])
def test_a_derivation_that_cannot_be_formed_is_refused(derivation):
    with pytest.raises(InputError, match="cannot be formed from the leads 'C4', 'M1'"):
        signals("C4,M1,ECG", derivations=[derivation])


def test_derivations_follow_a_choice_of_columns():
    (signal,) = interpret(declare("ECG,M1,C4")).only([2, 1]).layout(100).signals
    assert (signal.label, signal.active, signal.reference) == ("C4-M1", 0, 1)


_WORDS = st.sampled_from(["C3", "C4", "Cz", "M1", "A2", "A3", "E1", "E3", "Chin1", "ChinZ", "EEG", "REF", "ECG", ""])
_LABELS = st.lists(_WORDS, min_size=1, max_size=2).map("-".join) | st.text(max_size=4)


@given(st.lists(_LABELS, max_size=12), st.none() | _WORDS.filter(bool))
def test_any_labels_give_distinct_signals_made_of_leads(labels, reference):
    found = interpret([Declared(label=label, type="EEG") for label in [*labels, "Pz"]], Montage(reference=reference))
    layout = found.layout(100)
    assert len({signal.label for signal in layout.signals}) == len(layout.signals)
    for signal in layout.signals:
        assert signal.active != signal.reference
        assert {signal.active, signal.reference} <= {*layout.leads, None}
