import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy.signal import resample_poly

from hypnowatch.analysis.ocular import montage_notices
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch.live.ocular import OcularWorker
from hypnowatch_models.ocular.building import condensed
from hypnowatch_models.ocular.library import Library, load_cases
from tests.support import data, eyes
from tests.support.eyes import TEN_TWENTY, cap, findings, in_memory
from tests.support.processes import until
from tests.support.signals import layout_of

BANANA = "Fp1-F7 F7-T7 T7-P7 Fp2-F8 F8-T8 T8-P8 Fp1-F3 F3-C3 Fp2-F4 F4-C4"


def blinks_s(file="mmi_s004_r01.edf"):
    return [(event.start_s + event.end_s) / 2 for event in eyes.labels()[file] if event.kind == "blink"]


def assert_blinks_are_found(found):
    blinking = {n for n, finding in enumerate(found) if finding and "blink" in finding.kinds}
    labelled = {int(t // 3) for t in blinks_s()}
    assert len(labelled - blinking) <= 1
    assert len(blinking - labelled) <= 2  # two blinks straddle windows


class LiveBed:
    def __init__(self, labels=TEN_TWENTY, **settings):
        processing = Processing(ocular=True, **settings)
        self.monitor, self.lock, self.layout = Monitor(processing), threading.RLock(), layout_of(labels, 160)
        self.events, self.notices = [], []
        self.worker = OcularWorker(
            processing, lock=self.lock, path=lambda: self.monitor.path, emit=self.emit, notify=self.notices.append
        )

    def emit(self, event):
        self.events.append(event)

    def feed(self, samples, **options):
        with self.lock:
            return self.monitor.feed(Chunk(self.layout, samples, **options))

    def keep_up(self, samples):
        """Feed a second at a time, and return the cleaned signal."""
        cleaned = []
        for second in np.split(samples, len(samples) // 160):
            start = self.monitor.path.cleaned.end if self.monitor.path else 0
            self.feed(second)
            cleaned.append(self.monitor.path.cleaned.read(start, self.monitor.path.cleaned.end))
            while self.worker.step():
                pass
        return np.vstack(cleaned)


def test_accuracy_on_people_whom_the_library_has_not_seen():
    outcomes = eyes.leave_one_person_out("default")
    assert np.mean(outcomes["found"]) >= 0.85
    assert np.mean(outcomes["swept"]) >= 0.93
    assert np.mean([np.mean(outcomes[kind]) for kind in eyes.KINDS]) >= 0.6
    assert np.mean(eyes.resting_left_alone("default", Library(load_cases("default"), "default"))) >= 0.93


def test_the_shipped_library_is_what_the_code_builds_today():
    built = condensed([case for cases in eyes.cases("default").values() for case in cases])
    shipped = Library(load_cases("default"), "default")
    # ICA ends a little differently on each machine, so the cases are compared by what they say.
    nearest = shipped.nearest(np.array([case.features for case in built]))
    assert np.mean([found.kind == case.kind for found, case in zip(nearest, built, strict=True)]) > 0.9


@pytest.mark.parametrize("montage", ["six", "bipolar", "numbered", "average", "bridged", "dead", "fast"])
def test_blinks_are_found_on_any_montage(montage):
    samples, labels, rate_hz = cap(), TEN_TWENTY, 160
    if montage == "six":
        samples = cap(sites=(labels := ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]))
    elif montage == "bipolar":
        labels = BANANA.split()
        samples = np.column_stack([cap(sites=label.split("-")) @ [1, -1] for label in labels])
    elif montage == "numbered":
        labels = [f"EEG {n:03}" for n in range(19)]
    elif montage == "average":
        samples -= samples.mean(axis=1, keepdims=True)
    elif montage == "bridged":
        samples[:, 8:14] = samples[:, 9:10]
    elif montage == "dead":
        samples[:, 0], samples[3000:5000, 4], samples[6000:, 9] = 0, np.nan, 187_500
    else:
        samples, rate_hz = resample_poly(samples, 25, 8) + 50_000, 500
    assert_blinks_are_found(findings(in_memory(samples, labels, rate_hz)))


def test_slow_waves_are_not_taken_for_the_eyes():
    """Real N3, spread over real background EEG with the frontal maximum that slow waves have."""
    night, rate_hz = data.signal("sleep/nights/dynamo.edf")
    waves = resample_poly(night.reshape(-1, 3000)[data.scored_stages("dynamo") == 3].ravel()[:12_000], 200, rate_hz)
    spread = [1, 1, 0.8, 1.2, 1.3, 1.2, 0.8, 0.5, 0.9, 1.1, 0.9, 0.5, 0.3, 0.6, 0.7, 0.6, 0.3, 0.3, 0.3]
    rest = np.column_stack([data.signal("semisim/eeg_rest_mat07.edf", f"EEG {site}")[0] for site in TEN_TWENTY])
    found = findings(in_memory(rest + np.outer(waves, spread), rate_hz=200))
    assert np.mean([not finding.kinds for finding in found]) >= 0.93
    assert all(finding.artefact is None for finding in found)


def test_live_events_are_those_of_the_file_and_come_promptly():
    bed = LiveBed()
    bed.keep_up(cap())
    expected = {3.0 * n: finding.kinds for n, finding in enumerate(findings(in_memory(cap()))[:-1]) if finding.kinds}
    assert {event.start_s: event.kinds for event in bed.events} == expected
    assert all(0 < event.t - event.end_s <= 2 and len(event.cases) == len(event.kinds) for event in bed.events)
    assert bed.notices == []


def test_a_worker_that_is_stuck_delays_no_alarm_and_then_skips_windows():
    bed, stop, released, samples = LiveBed(), threading.Event(), threading.Event(), cap("mmi_s003_r01.edf")
    bed.worker._emit = lambda event: (bed.emit(event), released.wait())
    thread = threading.Thread(target=bed.worker.run, args=(stop,))
    thread.start()
    try:
        bed.feed(samples[:800])
        until(lambda: bed.events)
        samples[1600:, 8] = 0
        assert "C3" in [event.channel for event in bed.feed(samples[800:9000]) if event.type == "alarm"]
        released.set()
        until(lambda: len(bed.events) == 3)
    finally:
        released.set()
        stop.set()
        thread.join()
    assert [event.start_s for event in bed.events] == [0, 48, 51]
    (notice,) = bed.notices
    assert "fallen behind" in notice


def test_a_gap_or_another_layout_is_ridden_out():
    bed, samples = LiveBed(), cap("mmi_s003_r01.edf")
    bed.keep_up(samples[:1600])
    bed.feed(samples[:0], gap_s=3600)
    bed.keep_up(samples[:1600])
    bed.layout = layout_of(TEN_TWENTY[:10], 160)
    bed.keep_up(samples[:1600, :10])
    assert {0, 3615, 3624} <= {event.start_s for event in bed.events}
    assert not any("fallen behind" in notice for notice in bed.notices)


def test_a_new_night_is_followed_from_its_start():
    bed, samples = LiveBed(), cap("mmi_s003_r01.edf")[:1600]
    bed.keep_up(samples)
    bed.monitor = Monitor()
    bed.keep_up(samples)
    assert [event.start_s for event in bed.events] == [0, 3, 0, 3]


def test_too_few_channels_are_explained_once():
    bed = LiveBed(TEN_TWENTY[:5])
    bed.keep_up(cap()[:3200, :5])
    (notice,) = bed.notices
    assert "at least 6 EEG channels" in notice


@pytest.mark.parametrize(
    ("labels", "cause"),
    [("F3-M2,F4-M1,C3-M2,C4-M1,O1-M2,O2-M1", "near the eyes"), ("EEG 1,EEG 2,EEG 3,EEG 4,EEG 5,EEG 6", "waveform")],
)
def test_a_montage_that_sees_the_eyes_poorly_is_warned_of(labels, cause):
    (notice,) = montage_notices(labels.split(","), "default")
    assert cause in notice


def test_removal_takes_the_blinks_and_leaves_the_back_of_the_head():
    file = "mmi_s003_r01.edf"
    marked, removed = (LiveBed(ocular_remove=remove).keep_up(cap(file)) for remove in (False, True))
    during = np.concatenate([round(t * 160) + np.arange(-30, 80) for t in blinks_s(file) if 12 < t < 58])
    assert 10 * np.log10(marked[during, 0].var() / removed[during, 0].var()) > 10
    assert np.corrcoef(marked[:, -1], removed[:, -1])[0, 1] > 0.85  # these blinks reach O2 as well


def test_with_an_eog_the_components_are_only_marked():
    bed = LiveBed([*TEN_TWENTY[:17], "E1-M2", "E2-M2"], ocular_remove=True)
    bed.keep_up(cap()[:160])
    assert bed.monitor.path.spatial is None
    assert "not removed" in bed.notices[0]


def test_ica_is_not_imported_unless_it_is_used():
    code = "import sys, hypnowatch.cli, hypnowatch.live.ocular; print({'sklearn', 'picard'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
