"""Bytes and text: EDF, XDF, tables, dates and hypnograms. Nothing here knows of beds."""
