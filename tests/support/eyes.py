"""Ocular analysis measured on people whom its library has not seen."""

from collections import defaultdict
from functools import cache
from itertools import count
from types import SimpleNamespace

import numpy as np

from hypnowatch.analysis.casebook import cases_of, read_labels
from hypnowatch.analysis.ocular import file_windows
from hypnowatch.core.signals import Chunk
from hypnowatch.sources.files import open_recording
from hypnowatch_models.ocular.building import condensed
from hypnowatch_models.ocular.detector import Detector, describer
from hypnowatch_models.ocular.library import Library
from tests.support import data
from tests.support.signals import layout_of

KINDS = ("blink", "saccade", "eye_movement")
RESTING = [f"semisim/eeg_rest_mat0{n}.edf" for n in (1, 6, 7, 8)]
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def recording(relative):
    return open_recording(data.shared(f"data/{relative}"))


def labels():
    return read_labels(data.shared("data/ocular/events.csv"))


def person(file):
    return file[:8]  # mmi_s001 has two runs


@cache
def cases(variant):
    return {
        file: cases_of(recording(f"ocular/{file}"), file.removesuffix(".edf"), events, variant)
        for file, events in labels().items()
    }


def answers(relative, starts_s, variant, library, disguise=lambda window: window):
    components = describer(variant)
    return {
        start_s: {case.kind for case in library.nearest(components.describe(disguise(window)).features)} - {"eeg"}
        for start_s, window in file_windows(recording(relative), starts_s)
        if window
    }


def clean_starts_s(events, step_s):
    spans = (np.arange(event.start_s, event.end_s - 2.99, step_s) for event in events if event.kind == "eeg")
    return [round(start_s, 2) for span in spans for start_s in span.tolist()]


def leave_one_person_out(variant, **options):
    """Lists of outcomes, by figure.

    An event is judged in the windows that `ocular` prints: a brief one in the window that holds its middle, a long
    one in those that it mostly fills. Few of those lie wholly in a clean span, so each span is tiled with windows from
    its own start, and also swept in steps of half a second.
    """
    outcomes = defaultdict(list)
    for file, events in labels().items():
        others = [case for name, found in cases(variant).items() if person(name) != person(file) for case in found]
        library, grid = Library(condensed(others), variant), np.arange(0, 200, 3.0).tolist()
        clean = {"clean": clean_starts_s(events, 3.0), "swept": clean_starts_s(events, 0.5)}
        said = answers(f"ocular/{file}", sorted({*grid, *clean["clean"], *clean["swept"]}), variant, library, **options)
        for figure, starts_s in clean.items():
            outcomes[figure] += [start_s in said and not said[start_s] for start_s in starts_s]
        duration_s = recording(f"ocular/{file}").duration_s
        for event in (event for event in events if event.kind != "eeg"):
            middle_s = (event.start_s + event.end_s) // 6 * 3
            if middle_s + 3 <= duration_s:
                kinds = set().union(*(said.get(s, ()) for s in grid if s == middle_s or event.describes(s)))
                outcomes["found"].append(bool(kinds))
                outcomes[event.kind].append(event.kind in kinds)
        for start_s in grid:
            there = {event.kind for event in events if event.start_s < start_s + 3 and event.end_s > start_s} - {"eeg"}
            outcomes["named"] += [kind in there for kind in said.get(start_s, ()) if there]
    return outcomes


def resting_left_alone(variant, library, **options):
    """For each window of four more people, whose recordings were cleaned of eye artefact by their authors."""
    grid = np.arange(0, 120, 3.0).tolist()
    return [not kinds for file in RESTING for kinds in answers(file, grid, variant, library, **options).values()]


def cap(file="mmi_s004_r01.edf", sites=TEN_TWENTY):
    """Some leads of a recording at 160 Hz."""
    return np.column_stack([data.signal(f"ocular/{file}", f"EEG {site}")[0] for site in sites])


def in_memory(samples, labels=TEN_TWENTY, rate_hz=160):
    chunk = Chunk(layout_of(labels, rate_hz), samples)
    return SimpleNamespace(layout=chunk.layout, chunks=lambda: [chunk])


def findings(recording, **options):
    detector = Detector(**options)
    return [window and detector.judge(window) for _, window in file_windows(recording, count(0.0, 3.0))]
