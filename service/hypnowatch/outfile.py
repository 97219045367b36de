"""A command's result appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hypnowatch.errors import InputError


@contextmanager
def replacing(out: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``out`` if the block ends well."""
    unfinished = out.parent / f".{os.getpid()}.unfinished"
    try:
        with unfinished.open("wb") as file:
            yield file
        unfinished.replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose a folder with room that you may use.") from None
    finally:
        with suppress(OSError):
            unfinished.unlink()
