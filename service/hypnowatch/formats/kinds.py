"""Tells kinds of file apart by their first bytes, since suffixes say little: .rec, .txt and .csv may hold anything."""

import re
from pathlib import Path
from typing import Literal

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.edf import is_edf


def kind_of_file(path: Path) -> Literal["edf", "xdf", "xml", "text"]:
    with textfile.opened(path) as file:
        head = file.read(1024)
    if not head:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if is_edf(head):
        return "edf"
    if head.startswith(b"XDF:"):
        return "xdf"
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save the sheet as CSV.")
    text = textfile.decode(head)
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text)) > 8:
        raise InputError(f"{path} is not EDF, BDF, XDF, XML or text. Export it as one of those.")
    return "xml" if text.lstrip().startswith("<") else "text"
