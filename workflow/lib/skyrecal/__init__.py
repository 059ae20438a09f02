"""The radio sky with errors, and the recalibration of a diffuse map against absolute radiometers.

The names in `__all__` are the public API; all else is private. They load on first use, so that the command
line starts quickly and can cap thread pools before NumPy makes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skyrecal.errors import InputError

if TYPE_CHECKING:
    from skyrecal.analysis.instrument import observe
    from skyrecal.analysis.ranking import compare
    from skyrecal.analysis.redraw import draw_skies
    from skyrecal.api import fit
    from skyrecal.io.posterior import open_posterior
    from skyrecal.io.sky_model_file import open_sky_model
    from skyrecal.shipped.sky import radio_sky

__all__ = ["InputError", "compare", "draw_skies", "fit", "observe", "open_posterior", "open_sky_model", "radio_sky"]

_MODULES = {
    "compare": "skyrecal.analysis.ranking",
    "draw_skies": "skyrecal.analysis.redraw",
    "fit": "skyrecal.api",
    "observe": "skyrecal.analysis.instrument",
    "open_posterior": "skyrecal.io.posterior",
    "open_sky_model": "skyrecal.io.sky_model_file",
    "radio_sky": "skyrecal.shipped.sky",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'skyrecal' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
