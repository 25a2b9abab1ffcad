"""The error that users are meant to read."""


class InputError(Exception):
    """Bad input. The message names the cause and is shown without a traceback."""
