"""The one exception that users are meant to read."""


class TieError(Exception):
    """A failure that the user can fix. The message names the cause; no traceback is shown."""
