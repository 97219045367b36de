"""Ocular artefacts in multichannel EEG, named by ICA and the nearest case of a library."""
