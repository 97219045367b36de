import csv
from itertools import islice

from tests.support import data
from tests.support.amplifier import unique_name
from tests.support.processes import hypnowatch, json_lines
from tests.support.signals import write_edf


def test_ending_a_night_sends_the_final_hypnogram_that_score_gives_and_the_table_uses_it(start, tmp_path):
    signal_uv, rate_hz = data.signal("sleep/nights/dynamo.edf")
    night, name = tmp_path / "night.edf", unique_name()
    write_edf(night, signal_uv[: 40 * 3000, None], labels=["C4-M1"], rate_hz=rate_hz)
    service = start("serve", "--lsl", name)
    with service.events(types="stage,final") as events:
        start("replay", night, "--name", name, "--speed", 1000)
        live = [event["stage"] for event in islice(events, 40)]
        service.act("end_night")
        final = next(events)
    assert final["stages"] == json_lines(hypnowatch("score", night, "--json", "--final"))[-1]["stages"] != live
    table = list(csv.DictReader(service.http.get(f"/api/v1/nights/{final['night']}/export.csv").text.splitlines()))
    assert [(row["stage"], row["machine"]) for row in table] == list(zip(final["stages"], live, strict=True))
