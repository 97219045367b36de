"""The sheets of an Excel workbook, as lines of text with tabs between the cells."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.textfile import Line

MAX_UNPACKED_BYTES = 20_000_000
MAX_ROWS = 100_000
_MOST_COLUMNS = 64
_EXCEL_ROWS = 2**20


def read_sheets(path: Path) -> dict[str, list[Line]]:
    """By name. A formula gives the value that was last calculated for it."""
    import openpyxl  # slow to import, and only workbooks need it

    with textfile.opened(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other parts that do not matter here
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(path)
        try:
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheets = {}
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some programs state them wrongly
                    rows = sheet.iter_rows(max_col=_MOST_COLUMNS, values_only=True)
                    sheets[sheet.title] = list(_lines(path, rows))
                return sheets
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
            raise InputError(f"The workbook {path} is damaged ({error}). Save it again, or save it as CSV.") from None


def _lines(path: Path, rows: Iterator[tuple[object, ...]]) -> Iterator[Line]:
    """A sheet may have a million empty rows, if someone formatted whole columns."""
    filled = 0
    for number, row in enumerate(islice(rows, _EXCEL_ROWS), 1):
        if row.count(None) == len(row):
            continue
        filled += 1
        if filled > MAX_ROWS:
            raise _too_large(path)
        text = "\t".join(map(_cell_text, row)).rstrip("\t")
        if not textfile.is_blank(text):
            yield Line(number, text)


def _cell_text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime() | time():
            return value.isoformat(timespec="milliseconds")
        case date():
            return value.isoformat()
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).replace('"', "'").split())


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} has over {MAX_ROWS:,} rows or {MAX_UNPACKED_BYTES // 10**6} MB, too much for a hypnogram. "
        "Save the sheet as CSV."
    )
