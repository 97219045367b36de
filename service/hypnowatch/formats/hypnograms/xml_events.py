"""Stages in XML: Compumedics Profusion's list of epochs, and the National Sleep Research Resource's events."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile, xmltext
from hypnowatch.formats.hypnograms.epochs import ScoredEntry, Scoring
from hypnowatch.formats.hypnograms.labels import RK_CODES, is_sleep_or_wake, stage_named
from hypnowatch_models.staging import EPOCH_S


def read_xml(path: Path) -> Scoring:
    with textfile.opened(path) as file:
        root = xmltext.parse_xml(file.read(xmltext.MAX_BYTES + 1), where=str(path))
    if epochs := [(stage.text or "").strip() for stage in root.iter("sleepstage")]:
        step_s = EPOCH_S if root.find(".//epochlength") is None else _seconds(path, root, ".//epochlength")
        return Scoring(entries=[ScoredEntry(n * step_s, step_s, code) for n, code in enumerate(epochs)], codes=RK_CODES)
    entries = []
    for event in root.iter("scoredevent"):
        name, _, code = map(str.strip, event.findtext("eventconcept", "").partition("|"))
        kind = textfile.fold(event.findtext("eventtype", ""))
        if kind.startswith("stage") or (not kind and is_sleep_or_wake(name)):
            label = code if code and stage_named(name) is None else name
            entries.append(ScoredEntry(_seconds(path, event, "start"), _seconds(path, event, "duration"), label))
    return Scoring(entries=entries, codes=RK_CODES)


def _seconds(path: Path, parent: Element, tag: str) -> float:
    text = parent.findtext(tag, "")
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(
            f"{path} has {text[:80]!r} as a stage's {tag.lstrip('./')}. Correct it to a number of seconds."
        )
    return seconds
