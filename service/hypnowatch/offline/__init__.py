"""Recordings run through the same monitor as a live bed."""
