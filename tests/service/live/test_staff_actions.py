import pytest

from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.core.history import History
from hypnowatch.errors import InputError
from hypnowatch.events import StageAlertRule, StageEvent
from hypnowatch.live.stagealerts import StageAlerts
from tests.support.simulated_bed import LEADS, START, Link, SimulatedBed


@pytest.fixture
def bed(tmp_path):
    bed = SimulatedBed(tmp_path)
    bed.advance(60)
    yield bed
    bed.crash()


def history(bed):
    return History(bed.stored()[0][1], bed="Bed 1", started=START)


def staff_lines(bed):
    return [
        (remark.at_s, remark.text) for remark in history(bed).remarks if remark.event.type not in ("notice", "night")
    ]


def test_out_of_bed_is_silent_logged_once_and_counted_as_awake_across_a_restart(bed):
    bed.act("out_of_bed", state="out")
    bed.amplifier.link = Link.SILENT
    bed.advance(146)
    bed.restart(down_s=4)
    bed.advance(150)
    assert (bed.status.out_of_bed, bed.ringing) == (True, [])
    bed.amplifier.link = Link.SENDING
    bed.advance(12)
    bed.act("out_of_bed", state="back")
    bed.advance(60)
    assert staff_lines(bed) == [(60, "Out of bed (night staff)"), (372, "Back in bed (night staff)")]
    night = history(bed)
    assert [(night.machine_stage(epoch), night.stage(epoch)) for epoch in range(2, 12)] == [("unknown", "W")] * 10
    assert (bed.status.out_of_bed, bed.status.paused_s, bed.pages) == (False, 0, [])


def test_a_sleeper_who_does_not_come_back_is_rung_for(bed):
    bed.act("out_of_bed", duration_s=60)
    bed.amplifier.faults = dict.fromkeys(LEADS, "flat")
    bed.advance(64)
    assert bed.ringing == list(LEADS[:2])


def test_a_sleeper_who_sleeps_again_is_back_in_bed_even_if_nobody_said_so(bed):
    bed.act("out_of_bed")
    bed.advance(600)
    assert [text for _, text in staff_lines(bed)] == ["Out of bed (night staff)", "Back in bed"]
    assert history(bed).figures().asleep_min > 0
    assert bed.status.paused_s == 0


def test_a_second_sleeper_code_is_a_line_in_the_log(bed):
    for code in ("A12", "A12", "B7"):
        bed.act("sleeper", code=code)
    assert staff_lines(bed) == [(60, "Sleeper code changed from A12 to B7 (night staff)")]


def test_each_stage_alert_comes_once_a_run_when_enough_sure_epochs_follow_each_other():
    rules = [StageAlertRule(stage="R", after_s=60), StageAlertRule(stage="R", after_s=60, min_probability=0.8)]
    alerts = StageAlerts(rules)
    epochs = [
        ("R", 0.9),
        ("R", 0.5),
        ("R", 0.9),
        ("R", 0.9),
        ("R", 0.5),
        ("R", 1),
        ("R", 1),
        ("W", 1),
        ("R", 1),
        ("R", 1),
    ]
    events = [StageEvent(t=n, epoch=n, stage=stage, probabilities={stage: p}) for n, (stage, p) in enumerate(epochs)]
    assert [event.t for event in alerts.add_to(events) if event.type == "stage_alert"] == [1, 3, 9, 9]


def test_stage_alerts_that_staff_set_outlast_a_restart_and_not_the_night(bed):
    bed.act("stage_alerts", alerts=[{"stage": stage, "after_s": 30} for stage in ("W", "N1", "N2", "N3", "R")])
    bed.restart()
    bed.advance(60)
    assert bed.published("stage_alert")[0].stage == bed.published("stage")[2].stage
    assert len(bed.status.stage_alerts) == 5
    bed.act("next_night")
    assert bed.status.stage_alerts == []


@pytest.mark.parametrize("several", [False, True])
def test_the_setting_takes_one_stage_alert_or_several(several):
    def read(alert):
        return validated(BedConfig, {"stage_alert": [alert] * 2 if several else alert}, where="c.toml")

    assert len(read({"stage": "R", "after_s": 300}).stage_alert) == 1 + several
    with pytest.raises(InputError, match="Did you mean min_probability"):
        read({"stage": "R", "after_s": 300, "min_probabilty": 0.5})
    with pytest.raises(InputError, match=r"stage_alert(\[1\])?\.after_s: Input should be greater than 0"):
        read({"stage": "R", "after_s": 0})
