"""Text for a terminal."""

import sys


def plain(text: str) -> str:
    """Escape control characters, so that a stream's name or a label cannot control the terminal or forge a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(message: str) -> None:
    """Write to standard error, which leaves standard output to results."""
    print(plain(message), file=sys.stderr, flush=True)


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
