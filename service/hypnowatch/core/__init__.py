"""Chunks in, events out. Nothing here has a thread, a clock or I/O, so live beds and files share it."""
