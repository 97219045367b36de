import json
from datetime import timedelta

import pytest

from hypnowatch.cli.checks import checks
from hypnowatch.config.loading import Config
from hypnowatch.errors import InputError
from hypnowatch.notify.dispatcher import Dispatcher
from hypnowatch.notify.record import LOOK_BACK, owed_since
from hypnowatch.sources import clocks
from hypnowatch.store.folder import DataFolder

WEBHOOK = {"webhook": "http://127.0.0.1:1", "secret": "key"}


def test_a_station_shows_a_filter_that_matches_none_of_its_beds():
    dispatcher = Dispatcher(Config(notify=[WEBHOOK | {"beds": ["Bed 1", "Bde 2"]}]))
    assert dispatcher.statuses([])[0].failure is None
    (status,) = dispatcher.statuses(["Bed 1 @ east", "Bed 2 @ east"])
    assert status.failure == "it is set to follow 'Bde 2', and there is no such bed"


def test_the_doctor_fails_a_filter_that_names_no_bed():
    config = Config(beds=[{"name": "Bed 1", "lsl": "absent"}], notify=[WEBHOOK | {"beds": ["Cot"]}])
    with pytest.raises(InputError, match=r"no such bed\. The beds are 'Bed 1'"):
        dict(checks(config, send=False))["Notifiers"]()


def test_notifiers_of_one_name_are_told_apart():
    dispatcher = Dispatcher(Config(notify=[WEBHOOK | {"name": "desk"}] * 2))
    assert [status.name for status in dispatcher.statuses()] == ["desk", "desk 2"]


def test_missed_alarms_are_owed_from_a_notifiers_first_start_and_for_a_day_at_most(tmp_path):
    folder = DataFolder(tmp_path)
    before = clocks.now()
    long_ago = (before - timedelta(days=9)).isoformat()
    (tmp_path / "notifiers.json").write_text(json.dumps({"version": 1, "first_starts": {"old": long_ago}}))
    since = owed_since(folder, ["old", "new"])
    assert before - LOOK_BACK <= since["old"] < before <= since["new"]
    assert owed_since(folder, ["new"]) == {"new": since["new"]}


@pytest.mark.parametrize("content", [b"", b"\xff", b"[]", b'{"first_starts": {"a": 1}}', b'{"first_starts": []}'])
def test_a_damaged_note_of_first_starts_stops_nothing(tmp_path, content):
    (tmp_path / "notifiers.json").write_bytes(content)
    assert clocks.now() <= owed_since(DataFolder(tmp_path), ["a"])["a"]
