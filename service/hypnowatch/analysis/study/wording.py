"""Figures as lines of text."""

from collections.abc import Mapping, Sequence
from typing import Any

from hypnowatch.analysis.study.evaluation import Staged, agreement
from hypnowatch.analysis.study.training import Trained
from hypnowatch_models.staging import MERGED_STAGES, UNKNOWN

_NOTICEABLE_KAPPA = 0.005


def describe(figures: Mapping[str, Any]) -> list[str]:
    """Spell out what :func:`hypnowatch.analysis.study.evaluation.figures` gives."""
    calibration = figures["calibration_error"]
    lines = [
        f"Kappa {figures['kappa']:.3f} and accuracy {figures['accuracy']:.1%} on {figures['epochs']:,} scored epochs.",
        f"Unknown, which counts as wrong: {figures['unknown_share']:.1%}."
        + ("" if calibration is None else f" Calibration error: {calibration:.3f}."),
    ]
    if tuple(figures["classes"]) == MERGED_STAGES:
        lines.append("This stager does not tell REM from N1. Its four classes are easier to agree on than five stages.")
    lines += ["", f"{'scored as':<10}" + "".join(f"{name:>8}" for name in (*figures["classes"], UNKNOWN, "F1"))]
    for name, row in figures["confusion"].items():
        f1 = figures["f1"][name]
        lines.append(f"{name:<10}" + "".join(f"{n:>8}" for n in (*row.values(), "-" if f1 is None else f"{f1:.2f}")))
    return lines


def tabulate(heading: str, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """One line for each of some named results."""
    width = max(len(name) for name in (heading, *(row["name"] for row in rows)))
    return [
        f"{heading:<{width}}   kappa  accuracy  unknown   epochs",
        *(
            f"{row['name']:<{width}}{row['kappa']:8.3f}{row['accuracy']:10.1%}{row['unknown_share']:9.1%}{row['epochs']:9}"
            for row in rows
        ),
    ]


def final_heading(nights: Sequence[Staged]) -> str:
    with_yasa = sum(night.with_yasa for night in nights)
    if not with_yasa:
        return "The final hypnogram, staged with hindsight and without YASA:"
    where = "" if with_yasa == len(nights) else f" in {with_yasa} of {len(nights)} nights"
    return f"The final hypnogram, staged with hindsight and with YASA's opinion{where}:"


def held_out(trained: Trained) -> str:
    if count := len(trained.held_out):
        return f"Tested on {count} {'person' if count == 1 else 'people'} held out from training."
    return "With one person, 30 % of each stage's epochs were held out. Expect less agreement on anybody else."


def verdict(trained: Trained, rival: str) -> str:
    """Whether the new model beats the one that there was."""
    new = agreement(trained.new).kappa
    old = agreement(trained.shipped).kappa
    outcome = "beats" if new > old + _NOTICEABLE_KAPPA else "does not beat"
    text = f"The new model {outcome} {rival} on these epochs: kappa {new:.3f} against {old:.3f}"
    if len(trained.new) > 1:
        text += f", and better in {_wins(trained.new, trained.shipped)} of {len(trained.new)} nights"
    if trained.known_to_shipped:
        text += f". That model was itself trained on {trained.known_to_shipped} of those tested, which favours it"
    return f"{text}."


def _wins(new: Sequence[Staged], old: Sequence[Staged]) -> int:
    pairs = ((agreement([a]), agreement([b])) for a, b in zip(new, old, strict=True))
    return sum(a.epochs > 0 and a.kappa > b.kappa for a, b in pairs)
