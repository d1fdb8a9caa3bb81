"""The errors that a calculation raises."""


class InputError(ValueError):
    """The input cannot be used. The message is one line that names the cause."""
