"""The error and the warnings that users see."""

import sys
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and, where there is one, the remedy."""


def print_warnings(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # so that in a log they follow what they are about
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {warning}", file=sys.stderr)
