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

HURRIED_S = 180


def test_the_manuals_program_acts_on_the_triggers_of_a_live_bed(start, started, tmp_path):
    eeg = night(N3_FROM, 30)[:, None]
    amplifier = Amplifier(labels=["C4-M1"], rate_hz=RATE_HZ)
    early_and_often = "{ lead_s = 0.5, min_prominence = 0, min_amplitude_uv = 5 }"
    settings = f'markers = true\ndetect = ["slow_wave"]\nslow_wave = {early_and_often}'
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
        triggers = []
        while not triggers or triggers[-1][0]["t"] <= HURRIED_S:
            (text,), stamp_s = inlet.pull_sample(PATIENCE_S)
            if "at_s" in text:
                triggers.append((json.loads(text), stamp_s))
        newest, _ = triggers[-1]
        assert first(events, seq=newest["seq"]) == newest
    # Those of the backlog too: stamped by their arrival, they would get a tone at the wrong moment.
    assert triggers[0][0]["t"] < HURRIED_S
    for trigger, stamp_s in triggers:
        assert stamp_s == pytest.approx(amplifier.origin_s + trigger["at_s"], abs=0.02)
