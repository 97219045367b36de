"""Ocular artefacts in files and on a live bed."""
