"""Beds as they run: their threads, their nights, and the way from them to subscribers."""
