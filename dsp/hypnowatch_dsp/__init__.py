"""Causal signal processing for sleep EEG: arrays in, arrays out.

Signals are ``(samples, channels)`` arrays in microvolts. NaN marks a sample that is missing or not to be trusted.
Every processor keeps its state between calls, and gives the same result however its input is cut into pieces.
"""
