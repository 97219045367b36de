"""Which column of a table holds the stages, beside body positions, events, flags and other scorers."""

import re
from collections import Counter
from itertools import pairwise

from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms.labels import is_code, is_sleep_or_wake, key, stage_named
from hypnowatch.formats.hypnograms.table import Heading, ScoringTable
from hypnowatch.formats.textfile import fold

_MOST_COLUMNS = 64
_MOST_CODES = 16
_WIDEST_UNHEADED_CODES = 3
"""A wider table of small numbers without headings is as likely to be samples."""
_AUTOMATIC = re.compile(r"\b(ai|auto\w*|pred\w*|model|machine|yasa)\b")
_POSITIONS = frozenset(
    ["s", "p", "l", "r", "u", "b", "f", "supine", "prone", "left", "right", "up", "upright", "back", "front"]
)


class _ColumnContent:
    def __init__(self, table: ScoringTable, column: int) -> None:
        self.column = column
        self._may_be_time = column == 0 and table.width > 1
        self.cells = table.cells(column)
        self.counts = Counter(self.cells)
        self.names = {key(cell) for cell in self.counts if is_sleep_or_wake(cell)}
        self.stages = {stage_named(name) for name in self.names}
        self.values = {key(cell) for cell in self.counts if cell}

    @property
    def is_dense(self) -> bool:
        return 2 * sum(self.counts[blank] for blank in ("", "-", ".")) < len(self.cells)

    @property
    def is_position(self) -> bool:
        """R for right looks like REM, and L and U like lights and unscored."""
        return len(self.values & _POSITIONS) > 1 and self.names <= {"r"} and not any(map(is_code, self.values))

    @property
    def is_flag(self) -> bool:
        return self.values <= {"0", "1"}

    @property
    def is_coded(self) -> bool:
        """Epoch numbers and durations are small numbers too."""
        codes = [int(key(cell)) for cell in self.cells if is_code(cell)]
        if len(self.counts) > _MOST_CODES or 2 * len(codes) <= len(self.cells):
            return False
        counts_up = len(codes) > 2 and all(later > earlier for earlier, later in pairwise(codes))
        return not (counts_up and self._may_be_time) and min(codes) < 10

    def agrees_with(self, other: "_ColumnContent") -> bool:
        """Whether it is the same scoring in other words or codes."""
        if self.names and other.names:
            return all(stage_named(a) == stage_named(b) for a, b in set(zip(self.cells, other.cells, strict=True)))
        if not (self.names or other.names):
            return list(map(key, self.cells)) == list(map(key, other.cells))
        coded = other if self.names else self
        return len(set(zip(self.cells, other.cells, strict=True))) == len(coded.counts)


def stage_columns(table: ScoringTable) -> list[int]:
    """The columns that could be meant. A heading wins over content, and names of stages over codes."""
    contents = [_ColumnContent(table, column) for column in range(min(table.width, _MOST_COLUMNS))]
    if table.width == 1:
        is_stages = table.columns(Heading.STAGE) or contents[0].names or contents[0].is_coded
        return [0] if is_stages else []
    contents = [content for content in contents if table.heading_of(content.column) is not Heading.OTHER]
    headed = [content for content in contents if table.heading_of(content.column) is Heading.STAGE]
    events = [content for content in contents if table.heading_of(content.column) is Heading.EVENT]
    named = [content for content in contents if content.names and not content.is_position]
    coded = [content for content in contents if content.is_coded and (content in events or _may_be_coded(table))]

    found = [content for content in headed if content in named or content.is_coded]
    if not found:
        # A column whose only stage is R is more likely to be the side that the sleeper lies on.
        plain = [content for content in named if content.is_dense and content.names != {"r"}]
        found = plain or _without_flags(coded) or named or headed or events[:1]
    # RemLogic repeats the stage beside every event, so only its column of events shows which rows are epochs.
    stages = {stage for content in found for stage in content.stages}
    epochs = [content for content in events if stages and content.stages >= stages and "" not in content.counts]
    return [content.column for content in epochs[:1] or _distinct(found)]


def choose_column(table: ScoringTable, scorer: str | None) -> tuple[int, list[str]]:
    """The column to read, and notices. Of several scorings only a machine's is passed over without being asked."""
    path = table.path
    if scorer and table.rows:
        return _named_column(table, scorer), []
    candidates = stage_columns(table) or ([0] if table.width == 1 else [])
    if not candidates or not any(table.cells(candidates[0])):
        raise InputError(
            f"{path} holds no sleep stages. Give one stage on each line, or columns headed onset and stage."
        )
    by_people = [column for column in candidates if not _AUTOMATIC.search(fold(table.heading(column)))] or candidates
    names = [table.column_name(column) for column in candidates]
    if len(by_people) > 1:
        raise InputError(
            f"{path} has several columns that could hold the stages: {listing(names)}. "
            "Choose one with --scorer, by its heading or its number, or remove the others."
        )
    (column,) = by_people
    name = table.column_name(column)
    if _ColumnContent(table, column).is_position:
        raise InputError(f"In {path}, {name!r} holds body positions, and no column holds stages. Export the stages.")
    if len(candidates) > 1:
        return column, [f"{path.name} has stages in the columns {listing(names)}; {name!r} is read."]
    if not table.headings and table.width > 1 and not _ColumnContent(table, column).names:
        return column, [f"{path.name} has no headings, and {name} is taken for the stages. If not, give --scorer."]
    return column, []


def _named_column(table: ScoringTable, scorer: str) -> int:
    columns = range(table.width)
    matches = [column for column in columns if fold(table.column_name(column)) == fold(scorer)]
    matches = matches or [column for column in columns if fold(scorer) in (f"{column + 1}", f"column {column + 1}")]
    if len(matches) != 1:
        raise InputError(
            f"--scorer is {scorer!r}, but the columns of {table.path} are {listing(map(table.column_name, columns))}. "
            "Give one heading, or a number counted from 1."
        )
    return matches[0]


def _may_be_coded(table: ScoringTable) -> bool:
    return not table.headings and table.width <= _WIDEST_UNHEADED_CODES


def _without_flags(coded: list[_ColumnContent]) -> list[_ColumnContent]:
    return [content for content in coded if not content.is_flag] or coded


def _distinct(contents: list[_ColumnContent]) -> list[_ColumnContent]:
    """Of columns that agree, the one with names is kept."""
    kept: list[_ColumnContent] = []
    for content in sorted(contents, key=lambda content: not content.names):
        if not any(content.agrees_with(other) for other in kept):
            kept.append(content)
    return kept
