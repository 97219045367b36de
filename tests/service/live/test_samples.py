"""What viewers of a bed's signals are sent."""

import base64

import numpy as np
import pytest

from hypnowatch.channels import Declared, interpret
from hypnowatch.live.samples import SampleFollower, stored_samples
from hypnowatch.live.traces import TraceFollower
from tests.support.bedside import Bedside
from tests.support.polysomnograph import LABELS, UNITS, polysomnogram
from tests.support.signals import RATE_HZ, span

LAYOUT = interpret([Declared(label=label, unit=unit) for label, unit in zip(LABELS, UNITS, strict=True)]).layout(
    RATE_HZ
)


def decoded(frame):
    values = np.frombuffer(base64.b64decode(frame["samples"]), "<f4")
    return values.reshape(len(frame["layout"]["channels"]), -1).T


@pytest.fixture
def bedside(tmp_path):
    bedside = Bedside(tmp_path)
    yield bedside
    bedside.stop()


def test_all_channels_come_by_label_each_in_its_own_unit(bedside):
    bed = bedside.bed
    bedside.feed(polysomnogram()[span(0, 5)], LAYOUT)
    leads_only = TraceFollower(bed.lock, bed.path).next_frame()
    frame = TraceFollower(bed.lock, bed.path, lambda: bed.night.recent).next_frame()

    assert frame["filtered"][: len(leads_only["channels"])] == leads_only["filtered"]
    assert "other" not in {channel["role"] for channel in leads_only["channels"]}
    units = {channel["label"]: channel["unit"] for channel in frame["channels"]}
    assert [units[label] for label in ("C4-M1", "ECG", "Thorax", "SpO2")] == ["uV", "uV", "mV", "%"]
    values = dict(zip(units, frame["filtered"], strict=True))
    assert set(values["SpO2"]) == {97}
    thorax = polysomnogram()[: 2 * len(values["C4-M1"]), LABELS.index("Thorax")]
    np.testing.assert_allclose(values["Thorax"], thorax.reshape(-1, 2).mean(axis=1))


def test_live_and_stored_samples_are_those_that_were_sent_and_a_gap_stays_empty(bedside):
    sent = polysomnogram()[span(0, 125)].astype(np.float32)
    sent[span(20, 95)] = np.nan
    follower = SampleFollower(lambda: bedside.bed.night.recent)
    live = np.full_like(sent, np.nan)
    for start_s, stop_s, gap_s in ((0, 7, 0), (7, 20, 0), (95, 125, 75)):
        bedside.feed(sent[span(start_s, stop_s)].astype(float), LAYOUT, gap_s=gap_s)
        while follower.has_news():
            frame = follower.next_frame()
            live[frame["first"] :][: len(decoded(frame))] = decoded(frame)
    np.testing.assert_array_equal(live, sent)

    bedside.events()
    with bedside.folder.open(bedside.bed.night.id) as stored:
        frames = [stored_samples(stored, epoch) for epoch in range(4)]
    assert [frame["layout"] is None for frame in frames] == [False, True, True, False]
    np.testing.assert_array_equal(decoded(frames[0]), sent[span(0, 30)])
    np.testing.assert_array_equal(decoded(frames[3]), sent[span(90, 120)])
    kinds = {channel["label"]: channel["kind"] for channel in frames[0]["layout"]["channels"]}
    assert [kinds[label] for label in ("E1", "Chin", "Leg L", "Thorax", "SpO2")] == [
        "eog",
        "emg",
        "leg",
        "effort",
        "spo2",
    ]
