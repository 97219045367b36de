"""The one error that users are meant to read."""


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause and the remedy."""


class NotFoundError(InputError):
    """The bed, night or alarm that was named does not exist."""


class UnreachableError(InputError):
    """The bed exists, but what was asked did not get through to it."""
