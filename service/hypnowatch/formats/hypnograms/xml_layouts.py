"""Stages in XML: Compumedics Profusion, the National Sleep Research Resource, Philips Alice (RML) and Wonambi."""

import math
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile, xmltext
from hypnowatch.formats.hypnograms.epochs import ScoredEntry, Scoring, choose_scoring
from hypnowatch.formats.hypnograms.labels import RK_CODES, is_sleep_or_wake, stage_named
from hypnowatch_models.staging import EPOCH_S


def read_xml(path: Path, scorer: str | None) -> Scoring:
    with textfile.opened(path) as file:
        root = xmltext.parse_xml(file.read(xmltext.MAX_BYTES + 1), where=str(path))
    if root.tag == "patientstudy":
        return _alice(path, root, scorer)
    if root.find(".//rater") is not None:
        return _wonambi(path, root, scorer)
    if root.find(".//sleepstage") is not None:
        return _profusion(path, root)
    if root.find(".//scoredevents") is not None or root.find(".//scoredevent") is not None:
        return _nsrr(path, root)
    raise InputError(
        f"{path} is XML in a layout that hypnowatch does not read (its root is <{root.tag[:80]}>). "
        "Export the stages as text, or as NSRR, Compumedics, Alice or Wonambi XML."
    )


def _profusion(path: Path, root: Element) -> Scoring:
    stated_step = root.findtext(".//epochlength")
    step_s = EPOCH_S if stated_step is None else _seconds(path, stated_step, "epoch length")
    codes = [(stage.text or "").strip() for stage in root.iter("sleepstage")]
    return Scoring(entries=[ScoredEntry(n * step_s, step_s, code) for n, code in enumerate(codes)], codes=RK_CODES)


def _nsrr(path: Path, root: Element) -> Scoring:
    entries = []
    for event in root.iter("scoredevent"):
        name, _, code = map(str.strip, event.findtext("eventconcept", "").partition("|"))
        kind = textfile.fold(event.findtext("eventtype", ""))
        if kind.startswith("stage") or (not kind and is_sleep_or_wake(name)):
            label = code if code and stage_named(name) is None else name
            onset_s = _seconds(path, event.findtext("start", ""), "start")
            entries.append(ScoredEntry(onset_s, _seconds(path, event.findtext("duration", ""), "duration"), label))
    return Scoring(entries=entries, codes=RK_CODES)


def _alice(path: Path, root: Element, scorer: str | None) -> Scoring:
    """A person's staging is preferred to the machine's. Each may be there under several sets of rules."""
    end_s = sum(_seconds(path, node.text or "", "duration") for node in root.iterfind(".//session/duration"))

    def stagings(tag: str) -> dict[str, Scoring]:
        found = {rules.tag: _alice_runs(path, rules, end_s) for rules in root.iterfind(f".//{tag}/*")}
        return {name: scoring for name, scoring in found.items() if scoring.has_sleep_or_wake}

    if by_people := stagings("userstaging"):
        return choose_scoring(path, by_people, scorer)
    notice = f"{path.name} has no staging by a person, so the machine's own is read."
    return replace(choose_scoring(path, stagings("machinestaging"), scorer), notices=[notice])


def _alice_runs(path: Path, rules: Element, end_s: float) -> Scoring:
    """Only the changes of stage are given. The last stage lasts until the recording ends."""
    changes = [(_seconds(path, node.get("start", ""), "start"), node.get("type", "")) for node in rules.iter("stage")]
    changes.sort(key=lambda change: change[0])
    if not changes:
        return Scoring(entries=[])
    last_s = changes[-1][0]
    stops_s = [onset_s for onset_s, _ in changes[1:]] + [end_s if end_s > last_s else last_s + EPOCH_S]
    runs = zip(changes, stops_s, strict=True)
    return Scoring(entries=[ScoredEntry(onset_s, stop_s - onset_s, label) for (onset_s, label), stop_s in runs])


def _wonambi(path: Path, root: Element, scorer: str | None) -> Scoring:
    raters = {}
    for number, rater in enumerate(root.iter("rater"), 1):
        entries = []
        for epoch in rater.iterfind("stages/epoch"):
            onset_s = _seconds(path, epoch.findtext("epoch_start", ""), "start")
            stop_s = _seconds(path, epoch.findtext("epoch_end", ""), "end")
            entries.append(ScoredEntry(onset_s, max(stop_s - onset_s, 0.0), epoch.findtext("stage", "").strip()))
        scoring = Scoring(entries=entries)
        if scoring.has_sleep_or_wake:  # a new rater starts with every epoch unknown
            raters[rater.get("name") or str(number)] = scoring
    return choose_scoring(path, raters, scorer)


def _seconds(path: Path, text: str, meaning: str) -> float:
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{path} has {text[:80]!r} as a stage's {meaning}. Correct it to a number of seconds.")
    return seconds
