"""Stages a night again once it is over, when each epoch can be read with all that came after it."""
