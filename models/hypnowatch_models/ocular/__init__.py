"""Finds blinks and eye movements in multichannel EEG that has no EOG.

Each window of 3 s is split into components by ICA, and each component takes the kind of the nearest case in a library.
"""
