"""Nights on disk: one SQLite file each."""
