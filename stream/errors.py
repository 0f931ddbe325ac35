"""The one kind of error that users are meant to see."""


class EntrowatchError(ValueError):
    """Bad input or a bad setting. The message names the cause and what to do; commands print it bare."""

    def __init__(self, message: str = "", for_command: str | None = None) -> None:
        super().__init__(message)
        self.for_command = for_command or message
        """The message in terms of flags, for when it names Python's arguments."""
