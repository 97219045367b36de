"""The samples of file formats, what they should read as, and other ways in which people save text."""

import json
import re

import numpy as np

from tests.support.data import SHARED, shared

_EXPECTED = "data/formats/expected.json"


def samples(kind):
    """Their names. Without the reference data there is one, so that its test skips instead of vanishing."""
    if not (SHARED / _EXPECTED).exists():
        return ["none"]
    return [name for name, entry in json.loads((SHARED / _EXPECTED).read_text()).items() if entry["kind"] == kind]


def sample(name):
    """Its path, and what is expected of it."""
    return shared(f"data/formats/{name}"), json.loads(shared(_EXPECTED).read_text())[name]


def awkward(name):
    """The path of a file that was once misread, and what is expected of it."""
    expected = json.loads(shared("data/formats/awkward/expected.json").read_text())
    return shared(f"data/formats/awkward/{name}"), expected[name]["expected"]


def every_sample(stored):
    """One array a channel, or none at all if the file has no samples."""
    pieces = (piece.signals for piece in stored.read(range(len(stored.channels))))
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _german(text):
    return re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", text.replace(",", ";"))


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "upper case": lambda text: text.upper().replace("\u039c", "µ").encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "title": lambda text: f"Sleep stages and signals, bed 2\n\n{text}".encode(),
    "decimal commas": lambda text: (text if ";" in text or "\t" in text else _german(text)).encode(),
}
