"""What an instrument would measure of a sky model: a spectrum in each LST bin, with its errors."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from skyrecal.analysis.instrument_settings import InstrumentSettings, load_instrument
from skyrecal.analysis.progress import progress_display
from skyrecal.analysis.sources import paths_named
from skyrecal.errors import InputError
from skyrecal.io.validation import validate
from skyrecal.io.yaml_files import read_yaml
from skyrecal.products.instrument_spectra import instrument_spectra
from skyrecal.products.sky_model import WARNED_SHARE, SkyModel

MAX_DRAWS = 2000
_WIDER_THAN_SKY = 3
_MORE_AXES = {"draws_k": ["draw"], "modes_k": ["mode"], "covariance_k2": ["other_frequency_mhz"]}


def beam_files(path: Path) -> list[Path]:
    """Those that an instrument's file names, for its beam and its horizon. They are not opened."""
    return paths_named(validate(InstrumentSettings, read_yaml(path), str(path)), path)


def observe(
    model: SkyModel,
    instrument: str | Path | Mapping[str, Any],
    count: int = 0,
    *,
    seed: int = 1,
    progress: bool = False,
) -> xr.Dataset:
    """`temperature_k` and `sigma_k` against `lst_h` and `frequency_mhz`, and `count` draws as `draws_k`.

    `instrument` is a YAML file or its keys. The draws' skies are those of `model.draws` with the same seed.
    docs/sky-model.md describes the modes, the covariance and the chromaticity factors that come with them.
    """
    if not isinstance(count, int | np.integer) or not 0 <= count <= MAX_DRAWS:
        raise InputError(f"the number of an instrument's draws must be 0 to {MAX_DRAWS}, not {count}.")
    model = getattr(model, "for_beams", model)  # a resampled sky is seen in the patches of its fit
    if count:
        model.require_errors()
    loaded, doubts = load_instrument(instrument)
    frequencies_mhz = loaded.frequencies_mhz
    if (fwhm_deg := min(map(loaded.beam.fwhm_deg, frequencies_mhz[[0, -1]]))) < 150 / min(model.nside, 64):
        doubts.append(
            f"A beam of {fwhm_deg:.2g} degrees is too narrow for this model's grid, so the prediction is rough."
        )
    elif model.fwhm_deg and fwhm_deg < _WIDER_THAN_SKY * model.fwhm_deg:
        doubts.append(
            f"This sky is already smoothed to {model.fwhm_deg:g} degrees. That widens a beam of {fwhm_deg:.2g} "
            f"degrees to {np.hypot(fwhm_deg, model.fwhm_deg):.2g}."
        )
    for text in doubts:
        warnings.warn(text, stacklevel=2)
    model.spectra(np.append(frequencies_mhz, loaded.reference_mhz))  # it checks them against the model's band
    with progress_display(progress) as display:
        by_bin, of_mean = instrument_spectra(model, loaded, count, seed, display)
    share = by_bin["untrusted_share"]
    if model.has_trust_map and share.max() > WARNED_SHARE:
        warnings.warn(
            f"In {np.sum(share > WARNED_SHARE)} of {len(share)} LST bins, over {WARNED_SHARE:.0%} of the signal comes "
            f"from pixels that are not trusted: {share.max():.0%} at {loaded.lst_h[share.argmax()]:g} h. "
            "`untrusted_share` gives it for each bin.",
            stacklevel=2,
        )

    variables = {name: (["lst_h", *_axes(name)], values) for name, values in by_bin.items()}
    variables |= {f"mean_{name}": (_axes(name), values) for name, values in of_mean.items()}
    coordinates = {"lst_h": loaded.lst_h, "frequency_mhz": frequencies_mhz}
    if "covariance_k2" in of_mean:
        coordinates["other_frequency_mhz"] = frequencies_mhz
    about = {
        "name": loaded.name,
        "includes_cmb": int(loaded.includes_cmb),
        "seed": seed,
        "lst_width_h": loaded.lst_width_h,
        "reference_mhz": loaded.reference_mhz,
        "is_corrected": int(loaded.is_corrected),
    }
    return xr.Dataset(variables, coordinates, about).transpose("draw", "lst_h", ..., "frequency_mhz")


def _axes(name: str) -> list[str]:
    return [] if name == "untrusted_share" else [*_MORE_AXES.get(name, []), "frequency_mhz"]
