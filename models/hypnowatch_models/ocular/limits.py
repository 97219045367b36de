"""What callers must know of ocular analysis without loading its libraries."""

from typing import Literal

Variant = Literal["default", "published"]
Kind = Literal["eeg", "blink", "saccade", "eye_movement"]

MIN_CHANNELS = 6
WINDOW_S = 3.0
BEFORE_S = 21.0
"""How much of the past a window is judged against."""
AFTER_S = 0.5
"""Enough to see the whole of a blink that peaks at the window's very end."""
