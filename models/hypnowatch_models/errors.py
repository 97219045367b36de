"""The error of this package that users are meant to read."""


class ModelError(ValueError):
    """A model, or the data to train one on, cannot be used. The message names the cause and the remedy."""
