"""The error that users are meant to read."""


class RpmpcError(Exception):
    """A failure whose message names the cause and the mend. Tasks print it with no traceback."""
