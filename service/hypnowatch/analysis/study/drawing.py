"""The scorer's hypnogram above the stager's, for a terminal and as an SVG picture."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from hypnowatch.analysis.study.evaluation import Staged, agreement
from hypnowatch_dsp.arrays import Flags, Ints
from hypnowatch_models.staging import EPOCH_S, NO_STAGE

_TOP_DOWN = ("W", "R", "N1/R", "N1", "N2", "N3")
_LEFT = 130  # these five are in pixels
_WIDTH = 850
_ROW = 15
_TITLE = 34
_AXIS = 34
_INK = "#1f3a5f"
_REM = "#7b3fb5"
_WRONG = "#d9480f"
_FAINT = "#d8dde3"


def as_text(night: Staged, width: int, mark: str = "█") -> list[str]:
    """Each column shows the commonest stage of the epochs that it covers."""
    columns = min(max(width - 14, 10), len(night.scored))
    lines = []
    for title, stages, none in _panels(night):
        shown = [int(np.bincount(part + 1).argmax()) - 1 for part in np.array_split(stages, columns)]
        for row, (name, index) in enumerate(_rows(night, stages, none)):
            trace = "".join(mark if stage == index else " " for stage in shown)
            lines.append(f"{'' if row else title:<6} {name[:4] if index != NO_STAGE else '?':>4} |{trace}".rstrip())
        lines.append("")
    minutes = round(len(night.scored) * EPOCH_S / 60)
    return [*lines[:-1], f"{'':>13}0:00{f'{minutes // 60}:{minutes % 60:02}':>{max(columns - 4, 6)}}"]


def as_svg(nights: Sequence[Staged]) -> str:
    parts: list[str] = []
    top = 0
    for night in nights:
        figures = agreement([night])
        step = _WIDTH / len(night.scored)
        heading = f"{night.name}: kappa {figures.kappa:.2f}, accuracy {figures.accuracy:.0%}, {figures.epochs} epochs"
        parts.append(_text(10, top + 22, heading, 'font-weight="bold" font-size="14"'))
        top += _TITLE
        for title, stages, none in _panels(night):
            parts.append(_text(10, top + 11, title, 'font-weight="bold"'))
            for name, index in _rows(night, stages, none):
                parts += _row(top, name, stages == index, step, _REM if name == "R" else _INK)
                top += _ROW
            top += _ROW
        parts += _row(top, "they differ", (night.scored != NO_STAGE) & (night.scored != night.staged), step, _WRONG)
        top += _ROW
        minutes = len(night.scored) * EPOCH_S / 60
        for minute in range(0, int(minutes) + 1, 10 if minutes <= 120 else 60 * (1 + int(minutes // 1000))):
            x = _LEFT + _WIDTH * minute / minutes
            parts.append(_text(x, top + 14, f"{minute // 60}:{minute % 60:02}", 'text-anchor="middle"'))
        top += _AXIS
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_LEFT + _WIDTH + 20} {top}" font-family="sans-serif" '
        f'font-size="11">\n<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _panels(night: Staged) -> Iterator[tuple[str, Ints, str]]:
    yield "Scorer", night.scored, "unscored"
    yield "Stager", night.staged, "unknown"


def _rows(night: Staged, stages: Ints, none: str) -> list[tuple[str, int]]:
    rows = [(name, night.classes.index(name)) for name in _TOP_DOWN if name in night.classes]
    return [*rows, (none, NO_STAGE)] if (stages == NO_STAGE).any() else rows


def _row(top: int, name: str, marked: Flags, step: float, colour: str) -> list[str]:
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    bars = "".join(f"M{_LEFT + start * step:.1f} {top + 7}h{(stop - start) * step:.2f}" for start, stop in runs)
    return [
        _text(_LEFT - 8, top + 11, name, 'text-anchor="end"'),
        f'<path d="M{_LEFT} {top + 7}h{_WIDTH}" stroke="{_FAINT}"/>',
        f'<path d="{bars}" stroke="{colour}" stroke-width="11"/>',
    ]


def _text(x: float, y: float, text: str, attributes: str) -> str:
    printable = "".join(char if char.isprintable() else "?" for char in text)
    return f'<text x="{x:.1f}" y="{y}" {attributes}>{escape(printable)}</text>'
