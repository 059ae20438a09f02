"""The versions of the software behind a result."""

import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

_FITTING = ("skyrecal", "numpy", "scipy", "healpy", "ducc0", "astropy", "emcee", "pandas", "xarray")


@cache
def skyrecal_version() -> str:
    with suppress(PackageNotFoundError):
        return version("skyrecal")
    return "(not installed)"


def package_versions(*others: str) -> dict[str, str]:
    """Of Python, of what a fit uses, and of the other packages named."""
    versions = {"python": platform.python_version()}
    for name in (*_FITTING, *others):
        with suppress(PackageNotFoundError):  # a conda job finds skyrecal on its path, not installed
            versions[name] = version(name)
    return versions
