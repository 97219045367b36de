from datetime import datetime

import mne
import numpy as np
import pytest

from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms import is_hypnogram
from hypnowatch.sources.files import open_recording, open_stored
from tests.support.formats import awkward, every_sample

COUNTS = np.random.default_rng(0).integers(-3000, 3000, (1000, 3))
TYPES = {"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}
HEADER = """Brain Vision Data Exchange Header File Version 1.0
; Data created by a test

[Common Infos]
Codepage=UTF-8
DataFile=night.eeg
MarkerFile=night.vmrk
DataFormat=BINARY
DataOrientation={orientation}
NumberOfChannels=3
; in microseconds
SamplingInterval=4000

[Binary Infos]
BinaryFormat={kind}

[Channel Infos]
Ch1=C4,,0.1,µV
Ch2=E1\\1M2,,0.0005,mV
Ch3=Chin,,

[Comment]
A m p l i f i e r  S e t u p
============================
"""
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0

[Marker Infos]
Mk1=New Segment,,1,1,0,20200314230000000000
Mk2=Comment,lights off,100,1,0
"""


def recording(folder, kind="INT_16", orientation="MULTIPLEXED", *, markers="", change=("", "")):
    (folder / "night.vhdr").write_text(HEADER.format(kind=kind, orientation=orientation).replace(*change), "utf-8")
    (folder / "night.vmrk").write_text(MARKERS + markers)
    (folder / "night.eeg").write_bytes(COUNTS.astype(TYPES[kind]).tobytes("C" if orientation == "MULTIPLEXED" else "F"))
    return folder / "night.vhdr"


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_every_value_agrees_with_mne(tmp_path, kind, orientation):
    path = recording(tmp_path, kind, orientation)
    theirs = mne.io.read_raw_brainvision(path, verbose="error")
    ours = open_recording(path)
    assert not is_hypnogram(path)
    assert ([channel.label for channel in ours.layout.channels], ours.layout.rate_hz) == (theirs.ch_names, 250)
    np.testing.assert_allclose(next(ours.chunks()).samples, 1e6 * theirs.get_data().T, rtol=1e-6)
    assert ours.start == datetime(2020, 3, 14, 23).astimezone()


def test_a_file_without_markers_is_read():
    path, expected = awkward("brainvision.vhdr")
    stored = open_stored(path)
    assert [channel.label for channel in stored.channels] == expected["labels"]
    assert (stored.rates_hz[0], stored.duration_s, stored.notices) == (expected["rate_hz"], expected["duration_s"], [])


def test_a_pause_is_a_gap_at_its_place(tmp_path):
    path = recording(tmp_path, markers="Mk3=New Segment,,501,1,0,20200314230102000000\n")
    assert [(chunk.gap_s, len(chunk.samples)) for chunk in open_recording(path).chunks()] == [(0, 500), (60, 500)]


def test_renamed_and_truncated_files_are_read_with_a_notice(tmp_path):
    path = recording(tmp_path, change=("=night.eeg", "=..\\old.eeg"))
    path.with_suffix(".eeg").write_bytes(path.with_suffix(".eeg").read_bytes()[:-1])
    stored = open_stored(path)
    np.testing.assert_allclose(every_sample(stored)[0], 0.1 * COUNTS[:-1, 0])
    assert ["night.eeg is read instead" in stored.notices[0], "is truncated" in stored.notices[1]] == [True, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("=BINARY", "=ASCII"), "BrainVision with DataFormat=ASCII"),
        (("Codepage=UTF-8", "SegmentationType=MARKERBASED"), "SegmentationType=MARKERBASED"),
        (("Channels=3", "Channels=99999999"), "channels, and the limit is 1,024"),
        (("Interval=4000", "Interval=0"), "gives '0' as SamplingInterval"),
        (("=INT_16", "=INT_12"), "BinaryFormat=INT_12"),
        (("C4,,0.1", "C4,,fine"), "gives 'fine' as the resolution of channel 1"),
    ],
)
def test_a_header_that_cannot_be_used_is_refused_with_its_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        open_stored(recording(tmp_path, change=change))


def test_the_other_two_files_point_to_the_header_and_it_to_a_missing_one(tmp_path):
    path = recording(tmp_path)
    for suffix in (".eeg", ".vmrk"):
        with pytest.raises(InputError, match=r"Give its header, night\.vhdr"):
            open_stored(path.with_suffix(suffix))
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"names the data file 'night\.eeg', which is not beside it"):
        open_stored(path)
