"""The error that users see."""


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and, where there is one, the remedy."""
