"""What an instrument would measure of a sky model: a spectrum at each LST, with draws."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from skyrecal.analysis.beam_settings import BeamSettings
from skyrecal.analysis.load_beams import check_band, load_beam
from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.analysis.progress import progress_display
from skyrecal.analysis.settings_types import Degrees, Latitude
from skyrecal.analysis.sources import Sources, under_key
from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.problem import DriftScan
from skyrecal.errors import InputError
from skyrecal.io.validation import Strict, validate
from skyrecal.io.yaml_files import read_yaml
from skyrecal.limits import MAX_DRIFT_SAMPLES
from skyrecal.results.sky_model import BeamAverages, SkyModel
from skyrecal.sky.beams import Beam
from skyrecal.sky.cmb import cmb_k

MAX_DRAWS = 2000
_DRAWS_FOR_SIGMA = 200
_TIMES_AT_ONCE = 48


class _Schedule(PlannedSettings):
    """A plan's scan, so that a candidate serves as an instrument. Its noise is not needed, and not added."""

    epoch: Annotated[float, Field(ge=1900, le=2100)] = 2000.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.nside:
            raise ValueError("`nside` plans maps, and only a drift scan can be predicted")
        if len(self.times_h) * len(self.frequencies_mhz) > MAX_DRIFT_SAMPLES:
            raise ValueError(f"has more than {MAX_DRIFT_SAMPLES:,} samples; use fewer LSTs or frequencies")
        return self


class InstrumentSettings(Strict):
    name: str = "instrument"
    includes_cmb: bool
    beam: BeamSettings
    latitude_deg: Latitude
    horizon_deg: Annotated[Degrees, Field(ge=-90, lt=90)] = 0.0
    plan: _Schedule


def beam_files(path: Path) -> list[Path]:
    """Those that an instrument's file names. They are not opened."""
    spec = validate(InstrumentSettings, read_yaml(path), str(path)).beam
    return [Sources(path.parent).path(file) for file in (spec.file, *(own.file for own in spec.files or ())) if file]


def _load(source: str | Path | Mapping[str, Any]) -> tuple[InstrumentSettings, Beam]:
    """From a YAML file, or from its keys."""
    if isinstance(source, Mapping):
        name, raw, sources = "instrument", source, Sources(Path())
    else:
        name, raw, sources = str(source), read_yaml(Path(source)), Sources(Path(source).parent)
    settings = validate(InstrumentSettings, raw, name)
    spec = settings.beam
    with under_key(f"{name}: beam"):
        beam = load_beam(spec, sources)
        check_band(beam, spec, settings.plan.frequencies_mhz, sources)
    if spec.width_sigma or spec.pointing_sigma_deg or spec.sidelobe_sigma:
        sources.warnings.append(
            f"{name}: the beam is taken as exact. A prediction's errors are those of the sky alone."
        )
    for text in sources.warnings:
        warnings.warn(text, stacklevel=3)
    return settings, beam


def observe(
    model: SkyModel,
    instrument: str | Path | Mapping[str, Any],
    count: int = 0,
    *,
    seed: int = 1,
    progress: bool = False,
) -> xr.Dataset:
    """`temperature_k` and `sigma_k` against `lst_h` and `frequency_mhz`, and `count` draws as `draws_k`.

    `instrument` is a YAML file or its keys. The draws are those of `model.draws` with the same seed.
    """
    if not isinstance(count, int | np.integer) or not 0 <= count <= MAX_DRAWS:
        raise InputError(f"the number of an instrument's draws must be 0 to {MAX_DRAWS}, not {count}.")
    if count:
        model.require_errors()
    settings, beam = _load(instrument)
    lst_h, frequencies_mhz = settings.plan.times_h.round(9), np.unique(settings.plan.frequencies_mhz)
    if (fwhm_deg := min(map(beam.fwhm_deg, frequencies_mhz[[0, -1]]))) < 150 / min(model.nside, 64):
        warnings.warn(
            f"A beam of {fwhm_deg:.2g} degrees is too narrow for this model's grid, so the prediction is rough.",
            stacklevel=2,
        )
    spectra, parts = model.spectra(frequencies_mhz)[1], []
    averages = BeamAverages(model, max(count, _DRAWS_FOR_SIGMA) * model.has_errors, seed)
    with progress_display(progress) as display:
        for times_h in np.split(lst_h, range(_TIMES_AT_ONCE, len(lst_h), _TIMES_AT_ONCE)):
            for channel, frequency_mhz in enumerate(frequencies_mhz):
                if beam.chromatic or not channel:
                    same = np.full(len(times_h), frequency_mhz)
                    site = settings.latitude_deg, settings.plan.epoch, settings.horizon_deg
                    response = DriftResponse(16, beam, "G", DriftScan(times_h, same, same, same, *site))
                    power = response.points(averages.directions)
                parts.append(averages.through(power, spectra[channel]))
                if display:
                    display("Observing", len(parts), len(spectra) * -(-len(lst_h) // _TIMES_AT_ONCE))
    seen_k = np.stack([np.hstack(parts[channel :: len(spectra)]) for channel in range(len(spectra))], axis=-1)
    seen_k += cmb_k(frequencies_mhz, included=settings.includes_cmb)
    mean_k, draws_k, axes = seen_k[0], seen_k[1:], ("lst_h", "frequency_mhz")
    sigma_k = np.sqrt(np.mean((draws_k - mean_k) ** 2, axis=0)) if len(draws_k) else np.full_like(mean_k, np.nan)
    return xr.Dataset(
        {"temperature_k": (axes, mean_k), "sigma_k": (axes, sigma_k), "draws_k": (("draw", *axes), draws_k[:count])},
        {"lst_h": lst_h, "frequency_mhz": frequencies_mhz},
        {"name": settings.name, "includes_cmb": int(settings.includes_cmb), "seed": seed},
    )
