"""The compiled part of the row parser. It converts rows of plain numbers, and leaves every other line to Python."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypnowatch_dsp.arrays import Flags, Floats, Ints, kernel

SKIP = -1
"""The slot of a column that is not wanted."""
TEXT = -2
"""The slot of the one column that is wanted as text."""
ANY_SPACES = 0
"""The delimiter of a table whose columns are separated by any run of spaces."""

Bytes = NDArray[np.uint8]

_NEWLINE, _TAB, _SPACE, _QUOTE, _HASH, _PERCENT, _PLUS, _MINUS, _ZERO = b'\n\t "#%+-0'
_LOWER_A, _LOWER_E, _LOWER_N = b"aen"
_TO_LOWER = 0x20
_MOST_DIGITS = 18
_POWERS_OF_TEN = np.array([float(10**power) for power in range(45)])


class Scan(NamedTuple):
    values: Floats
    """(lines, slots). Only the rows of plain lines are filled in."""
    plain: Flags
    line_starts: Ints
    """In bytes, with one more entry for the end of the last line."""
    text_spans: Ints
    """(lines, 2): where the cell of the ``TEXT`` column starts and stops."""


def scan(data: bytes, slots: Ints, *, signals: int, width: int, delimiter: int, decimal: int, ragged: bool) -> Scan:
    """``data`` is whole lines. ``slots`` gives each column of the table its place among the ``width`` of ``values``.

    The first slots are the ``signals``. A line is plain only if one of them has a number.
    """
    if data and not data.endswith(b"\n"):  # the kernel checks no bounds, and stops at a line end
        raise ValueError("The last line has no line end.")
    text = np.frombuffer(data, np.uint8)
    lines = int(np.count_nonzero(text == _NEWLINE))
    found = Scan(
        values=np.empty((lines, max(width, int(slots.max()) + 1))),
        plain=np.empty(lines, np.bool_),
        line_starts=np.zeros(lines + 1, np.int64),
        text_spans=np.zeros((lines, 2), np.int64),
    )
    needed_cells = int(np.flatnonzero(slots != SKIP)[-1]) + 1
    _scan(text, slots, signals, needed_cells, delimiter, decimal, ragged, *found)
    return found


@kernel
def _scan(
    text: Bytes,
    slots: Ints,
    signals: int,
    needed_cells: int,
    delimiter: int,
    decimal: int,
    ragged: bool,
    values: Floats,
    plain: Flags,
    line_starts: Ints,
    text_spans: Ints,
) -> None:
    at = 0
    for line in range(len(plain)):
        at, column, has_number = _leading_decimals(text, at, slots, signals, delimiter, decimal, values, line)
        at = _skip_spaces(text, at, delimiter)
        is_plain = column > 0 or (text[at] != _HASH and text[at] != _PERCENT)
        while is_plain:
            start = at
            slot = slots[column] if column < len(slots) else SKIP
            if slot >= 0:
                value, at = _number(text, at, decimal, delimiter)
                values[line, slot] = value
                has_number |= at > start and slot < signals
            else:
                at = _end_of_cell(text, at, delimiter)
            if slot == TEXT:
                text_spans[line, 0] = start
                text_spans[line, 1] = at
            if column >= len(slots) and at > start and not ragged:
                is_plain = False
            column += 1
            stop = at
            at = _skip_spaces(text, at, delimiter)
            if text[at] == _NEWLINE:
                break
            if delimiter == ANY_SPACES:
                is_plain &= at > stop
            elif text[at] == delimiter:
                at = _skip_spaces(text, at + 1, delimiter)
            else:
                is_plain = False
        plain[line] = is_plain and has_number and column >= needed_cells
        while text[at] != _NEWLINE:
            at += 1
        at += 1
        line_starts[line + 1] = at


@kernel
def _leading_decimals(
    text: Bytes, start: int, slots: Ints, signals: int, delimiter: int, decimal: int, values: Floats, line: int
) -> tuple[int, int, bool]:
    """Read cells such as ``-12.5,`` as ``_number`` would, in a third of its time, up to the first that is otherwise.

    Returns where that cell starts, its column, and whether a signal had a number.
    """
    column = 0
    has_number = False
    if delimiter in (ANY_SPACES, _SPACE, decimal):
        return start, column, has_number
    for slot in slots:
        # Unsigned positions spare the test for a negative index. What rows have in common is a branch, which the
        # processor foresees, and the sign is arithmetic, since it cannot.
        at = start
        while text[np.uint64(at)] == _SPACE:
            at += 1
        negative = text[np.uint64(at)] == _MINUS
        at += negative
        mantissa = 0
        digits = 0
        decimals = 0
        while _is_digit(text[np.uint64(at)]):
            mantissa = 10 * mantissa + text[np.uint64(at)] - _ZERO
            digits += 1
            at += 1
        if text[np.uint64(at)] == decimal:
            at += 1
            while _is_digit(text[np.uint64(at)]):
                mantissa = 10 * mantissa + text[np.uint64(at)] - _ZERO
                decimals += 1
                at += 1
        if text[np.uint64(at)] != delimiter or not 0 < digits + decimals < _MOST_DIGITS or slot == TEXT:
            break
        if slot != SKIP:
            size = mantissa / _POWERS_OF_TEN[np.uint64(decimals)]
            values[np.uint64(line), np.uint64(slot)] = (1 - 2 * negative) * size
            has_number |= slot < signals
        column += 1
        start = at + 1
    return start, column, has_number


@kernel
def _skip_spaces(text: Bytes, at: int, delimiter: int) -> int:
    while (text[at] == _SPACE or text[at] == _TAB) and text[at] != delimiter:
        at += 1
    return at


@kernel
def _end_of_cell(text: Bytes, at: int, delimiter: int) -> int:
    """Stops at a quote, which makes the line not plain."""
    while text[at] != delimiter and text[at] != _NEWLINE and text[at] != _QUOTE:
        if delimiter == ANY_SPACES and (text[at] == _SPACE or text[at] == _TAB):
            break
        at += 1
    return at


@kernel
def _number(text: Bytes, start: int, decimal: int, delimiter: int) -> tuple[float, int]:
    """The number and where it ends, or NaN and ``start`` if none begins there.

    Up to 15 digits the result is that of ``float``. Beyond that it may differ in the last bits.
    """
    at = start
    negative = text[at] == _MINUS
    at += negative | (text[at] == _PLUS)
    mantissa = 0
    digits = 0
    exponent = 0
    while _is_digit(text[at]):
        if mantissa < 10 ** (_MOST_DIGITS - 1):
            mantissa = 10 * mantissa + text[at] - _ZERO
        else:
            exponent += 1
        digits += 1
        at += 1
    if text[at] == decimal and decimal != delimiter:
        at += 1
        while _is_digit(text[at]):
            if mantissa < 10 ** (_MOST_DIGITS - 1):
                mantissa = 10 * mantissa + text[at] - _ZERO
                exponent -= 1
            digits += 1
            at += 1
    if not digits:
        return math.nan, start + 3 * _spells_nan(text, start)
    if text[at] | _TO_LOWER == _LOWER_E:
        power, at = _exponent(text, at)
        exponent += power
    if abs(exponent) >= len(_POWERS_OF_TEN):
        return math.nan, start
    scale = _POWERS_OF_TEN[abs(exponent)]
    size = mantissa / scale if exponent < 0 else mantissa * scale
    return (-size if negative else size), at


@kernel
def _exponent(text: Bytes, letter: int) -> tuple[int, int]:
    """The power of ten and where it ends, or 0 and ``letter`` if no digits follow."""
    at = letter + 1
    negative = text[at] == _MINUS
    at += negative | (text[at] == _PLUS)
    if not _is_digit(text[at]):
        return 0, letter
    power = 0
    while _is_digit(text[at]) and power < 1000:
        power = 10 * power + text[at] - _ZERO
        at += 1
    return (-power if negative else power), at


@kernel
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@kernel
def _spells_nan(text: Bytes, at: int) -> bool:
    return bool(
        text[at] | _TO_LOWER == _LOWER_N
        and text[at + 1] | _TO_LOWER == _LOWER_A
        and text[at + 2] | _TO_LOWER == _LOWER_N
    )
