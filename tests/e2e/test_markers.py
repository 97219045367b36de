from tests.support.amplifier import Amplifier
from tests.support.lsl import MarkerSender
from tests.support.processes import first, until
from tests.support.signals import RATE_HZ, sleeper


def test_markers_are_stored_to_the_nearest_sample_through_a_restart(start, tmp_path):
    amplifier = Amplifier()
    cues = MarkerSender()
    (tmp_path / "bed.toml").write_text(f'[[beds]]\nlsl = "{amplifier.name}"\nlsl_markers = ["{cues.name}"]\n')
    service = start("serve", "--config", "bed.toml")
    with service.events(types="marker") as events:
        until(lambda: cues.connected)
        cues.send("before the night", amplifier.origin_s - 5)
        cues.send("tone", amplifier.origin_s + 1000.3 / RATE_HZ)
        amplifier.send(sleeper(10))
        tone = first(events)
    assert (tone["text"], tone["at_s"], tone["stream"]) == ("tone", 1000 / RATE_HZ, cues.name)
    until(lambda: service.bed()["t"] == 10)
    assert service.interrupt() == 0

    until(lambda: not amplifier.connected and not cues.connected)
    amplifier.sent += 100 * RATE_HZ
    service = start("serve", "--config", "bed.toml")
    with service.events(bed=amplifier.name, types="marker", after=0) as events:
        until(lambda: cues.connected)
        amplifier.send(sleeper(5))
        cues.send("odour", amplifier.origin_s + 112)
        assert [(event["text"], event["at_s"]) for event in (next(events), next(events))] == [
            ("tone", 1000 / RATE_HZ),
            ("odour", 112),
        ]
