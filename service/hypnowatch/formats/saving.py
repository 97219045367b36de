"""Writing a file for the user."""

import os
from collections.abc import Iterable
from pathlib import Path

from hypnowatch.errors import InputError


def write_atomically(path: Path, pieces: Iterable[bytes], *, protect: Path | None = None) -> None:
    """Write a whole file or none, readable by its owner alone, and never over the file that it is made from."""
    if protect and path.resolve() == protect.resolve():
        raise InputError(f"{path} is the recording itself. Choose another name.")
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        try:
            with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
