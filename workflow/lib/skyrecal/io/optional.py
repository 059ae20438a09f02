"""The libraries of the extra `formats`, which are imported only when a file needs one."""

import importlib
from pathlib import Path
from types import ModuleType

from skyrecal.errors import InputError


def import_optional(module: str, path: str | Path, kind: str) -> ModuleType:
    """The module that reads `path`, which is `kind` of file, such as "a UVBeam file"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path}: is {kind}, which needs {module.partition('.')[0]} ({error}); "
            "install it with: pip install 'skyrecal[formats]'"
        ) from None
