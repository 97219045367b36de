import json
import re
import sys
import threading

import pylsl
import pytest

from tests.support.amplifier import Amplifier
from tests.support.data import ROOT
from tests.support.processes import PATIENCE_S, Process, first, until
from tests.support.troubles import N3_FROM, RATE_HZ, night

HURRIED_S = 300


def test_the_manuals_program_acts_on_the_triggers_of_a_live_bed(start, started, tmp_path):
    eeg = night(N3_FROM, 30)[:, None]
    amplifier = Amplifier(labels=["C4-M1"], rate_hz=RATE_HZ)
    settings = 'markers = true\ndetect = ["slow_wave"]\nslow_wave = { lead_s = 0.5, min_prominence = 0 }'
    (tmp_path / "bed.toml").write_text(f'[[beds]]\nname = "{amplifier.name}"\nlsl = "{amplifier.name}"\n{settings}')
    service = start("serve", "--config", "bed.toml")
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/experiments.md").read_text(), re.DOTALL)
    started.append(program := Process(tmp_path, "-c", example.replace("Bed 1", amplifier.name), program=sys.executable))
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{amplifier.name} hypnowatch", timeout=PATIENCE_S)[0])
    inlet.open_stream(PATIENCE_S)
    stop = threading.Event()

    def send_live():
        while not stop.wait(0.02):
            amplifier.send(eeg[amplifier.sent : round((pylsl.local_clock() - amplifier.origin_s) * RATE_HZ)])

    with service.events(types="slow_wave") as events:
        until(lambda: amplifier.connected)
        amplifier.origin_s = pylsl.local_clock() - HURRIED_S
        (sender := threading.Thread(target=send_live)).start()
        try:
            program.says("Play the tone now")
        finally:
            stop.set()
            sender.join()
        markers = iter(lambda: inlet.pull_sample(PATIENCE_S), (None, None))
        text, stamp_s = next(
            (text, at) for (text,), at in markers if json.loads(text).get("t") > HURRIED_S and "at_s" in text
        )
        trigger = json.loads(text)
        assert first(events, seq=trigger["seq"]) == trigger
    assert stamp_s == pytest.approx(amplifier.origin_s + trigger["at_s"], abs=0.02)
