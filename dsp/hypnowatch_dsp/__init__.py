"""Causal signal processing for sleep EEG: filters, lead checks, artefact cancellers and wave detectors.

This package knows arrays only: no labels, files, clocks or threads. Signals are ``(samples, channels)`` arrays in
microvolts, and NaN marks a sample that is missing or bad. A processor keeps its state between calls, and gives the
same result however its input is cut into chunks.
"""
