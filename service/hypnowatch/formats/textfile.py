"""Text as people save it: the one place that decodes it, and that finds a table's delimiter and decimal mark."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby, pairwise, zip_longest
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hypnowatch.errors import InputError

MAX_LINE_CHARS = 100_000

_BLOCK_BYTES = 2**20
_LEGACY = "hypnowatch.legacy"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|,"  # the comma comes last, since it may be a decimal mark
_COMMENT = re.compile(r'[ "\ufeff]*(%|#(?!N/A|[A-Z/0]+[!?]))')
_SEP_LINE = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
_SPACED_DECIMALS = re.compile(r"\d+(, -?\d+,\d+){2}")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?") for mark, other in (",.", ".,")}
_SPACE_GROUPED = re.compile(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d+)?")
_FRACTION = re.compile(r"[-+]?[\d., ']*([.,])\d+(e[-+]?\d+)?", re.IGNORECASE)
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|s?rate|sfreq|fs)(?:[ _(\[]{1,2}hz[)\]]?)?[ \t:=;,\"]{1,9}"
    r"(\d+(?:[.,]\d+)?) ?(khz|hz|(?=[ \t;,\"]*$))",
    re.IGNORECASE | re.MULTILINE,
)


class Line(NamedTuple):
    number: int
    text: str
    """Without its line end."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def encoding_of(head: bytes) -> str:
    """The encoding of text that begins with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 is known by a zero in every other byte.
    even = head[0:512:2]
    odd = head[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8-sig"


def decode(data: bytes) -> str:
    """Never fails: a byte that is not UTF-8 is taken as Windows-1252, which leaves digits and delimiters intact."""
    return data.decode(encoding_of(data), _LEGACY)


class LineDecoder:
    """Decodes as :func:`decode` does, for text that arrives in pieces, and gives out only whole lines."""

    def __init__(self, head: bytes) -> None:
        """``head`` is the first piece, which must be fed too."""
        decoder = codecs.getincrementaldecoder(encoding_of(head))(_LEGACY)
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self.unfinished = ""
        """The start of the next line. One that is too long is cut, but stays too long."""

    def feed(self, data: bytes, *, final: bool = False) -> str:
        """Return the lines that are now whole, each ending in ``\\n``."""
        text = self.unfinished + self._decoder.decode(data, final)
        end = text.rfind("\n") + 1
        self.unfinished = text[end : end + MAX_LINE_CHARS + 1]
        return text[:end]


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A user's file, which gives an InputError if it cannot be read."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give a file.")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_lines(path: Path) -> Iterator[Line]:
    """The lines that are not blank."""
    with opened(path) as file:
        encoding = encoding_of(file.read(512))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, _LEGACY) as text:
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS + 1), ""), 1):
                if len(line) > MAX_LINE_CHARS:
                    raise InputError(
                        f"Line {number} of {path} has more than {MAX_LINE_CHARS:,} characters. "
                        "Give a table with one row on each line."
                    )
                if not is_blank(line):
                    yield Line(number, line.removesuffix("\n"))


def read_blocks(path: Path) -> Iterator[str]:
    """Whole lines, about a megabyte at a time. The very last block is what follows the last line end, often nothing."""
    with opened(path) as file:
        data = file.read(_BLOCK_BYTES)
        decoder = LineDecoder(data)
        while data:
            if lines := decoder.feed(data):
                yield lines
            data = file.read(_BLOCK_BYTES)
        if lines := decoder.feed(b"", final=True):
            yield lines
        yield decoder.unfinished


def is_blank(line: str) -> bool:
    """A spreadsheet saves an empty row as its delimiters."""
    return not line.strip(' \t\n\0\x1a\xa0,;|"')


def is_comment(line: str) -> bool:
    """A row may begin with ``#`` too, if a spreadsheet has put an error in its first cell."""
    return _COMMENT.match(line) is not None


def fold(text: str) -> str:
    """Words to compare: in lower case, without accents, and with single spaces for all punctuation."""
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def fold_heading(text: str) -> str:
    """As :func:`fold`, and also splits words such as ``StartTime`` and ``Scoring1``."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", text))


def stated_rate_hz(preamble: str) -> float | None:
    """The rate that the lines above a table give, as in ``# rate = 256 Hz``."""
    stated = _RATE.search(preamble)
    if not stated:
        return None
    rate = float(stated[1].replace(",", "."))
    return 1000 * rate if stated[2].lower() == "khz" else rate


def is_ambiguous_number(cell: str) -> bool:
    """Whether its comma may be a decimal mark or may group thousands."""
    return _GROUPED[","].fullmatch(cell) is not None


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a table is written."""

    delimiter: str | None = ","
    """None stands for any run of spaces."""
    decimal: str | None = None
    """None if no number tells. A point is then a decimal mark, and ``1,234`` is refused."""

    def split(self, line: str) -> list[str]:
        if not line.isascii():
            line = unicodedata.normalize("NFKC", line.replace("\u2212", "-").replace("\ufeff", ""))
        if self.delimiter is None:
            return [cell.strip('"') for cell in line.split()]
        if '"' in line and len(self.delimiter) == 1:
            cells = next(csv.reader([" ".join(line.splitlines())], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float:
        """Raises ValueError if the cell is not a number, or may be either of two numbers."""
        grouping = "." if self.decimal == "," else ","
        if _SPACE_GROUPED.fullmatch(cell):
            cell = cell.replace(" ", "").replace("'", "")
        elif self.decimal and _GROUPED[grouping].fullmatch(cell):
            cell = cell.replace(grouping, "")
        if "_" in cell or (self.decimal is None and is_ambiguous_number(cell)):
            raise ValueError(f"{cell!r} is not clearly a number")
        return float(cell.replace(",", "."))

    def is_number(self, cell: str) -> bool:
        try:
            self.number(cell)
        except ValueError:
            return False
        return True


def sniff(lines: Sequence[str]) -> Dialect:
    """Find the dialect from a table's first few hundred lines, which may begin with a title or comments."""
    lines = [line.rstrip("\r\n") for line in lines if line.strip() and not is_comment(line)]
    hint = _SEP_LINE.fullmatch(lines[0]) if lines else None
    delimiter = hint[1] if hint else _delimiter(lines)
    plain = Dialect(delimiter=delimiter)
    return Dialect(delimiter=delimiter, decimal=_decimal([plain.split(line) for line in lines], delimiter))


def _delimiter(lines: list[str]) -> str | None:
    rows = [re.sub(r'"[^"]*"', "x", line) for line in lines[-max(3, len(lines) // 4) :]]
    found = next((mark for mark in _DELIMITERS if 2 * sum(mark in row for row in rows) > len(rows)), None)
    if found not in (None, ",") and _is_part_of_notes(found, lines, len(rows)):
        found = ","
    if found == "," and all(_SPACED_DECIMALS.match(row) for row in rows):
        return ", "  # as OpenBCI's older program wrote on a computer that has decimal commas
    if found == "," and all(_COMMA_NUMBER.fullmatch(cell) for row in rows for cell in row.split()):
        # "1,5" is two numbers, unless spaces part the columns or the heading names only one.
        headings = [line for line in lines if any(map(str.isalpha, line)) and not _COMMA_NUMBER.match(line)]
        if len(rows[-1].split()) > 1 or (headings and "," not in headings[-1]):
            return None
    return found


def _is_part_of_notes(mark: str, lines: list[str], rows: int) -> bool:
    """Whether commas give the last ``rows`` and some line above them one width, and that line lacks the mark."""
    unquoted = (re.sub(r'"[^"]*"', "x", line) for line in reversed(lines))
    commas, group = next(groupby(unquoted, key=lambda line: line.count(",")))
    table = list(group)
    return commas > 1 and len(table) > rows and mark not in table[-1]


def _decimal(rows: list[list[str]], delimiter: str | None) -> str | None:
    fractions = [(cell, match[1]) for row in rows[-100:] for cell in row if (match := _FRACTION.fullmatch(cell))]
    # 1,234 proves nothing, and neither does a date such as 14.03.2020.
    proofs = [mark for cell, mark in fractions if cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell)]
    if proofs:
        return max(".,", key=proofs.count)
    for grouping, decimal in (",.", ".,"):
        if any(_counts_past_a_thousand(column, grouping) for column in zip_longest(*rows, fillvalue="")):
            return decimal
    return "," if delimiter == ";" and any(mark == "," for _, mark in fractions) else None


def _counts_past_a_thousand(column: Sequence[str], mark: str) -> bool:
    """As in 960, 990, 1.020, where the mark can only group thousands."""
    cells = [cell for cell in column if cell.replace(mark, "").isdecimal() and len(cell) < 20]
    numbers = [int(cell.replace(mark, "")) for cell in cells]
    crosses = any(before.isdecimal() and len(before) == 3 and mark in after for before, after in pairwise(cells))
    return crosses and numbers == sorted(numbers)
