"""The one kind of error that users are meant to see."""


class EntrowatchError(ValueError):
    """Bad input or a bad setting. The message names the cause and what to do; commands print it bare."""
