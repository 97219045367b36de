"""Scored nights: finding them, running them through the live path, and training and judging stagers on them."""
