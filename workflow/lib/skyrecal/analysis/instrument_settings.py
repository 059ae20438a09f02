"""The file of `predict --instrument`, whose keys are those of a planned reference."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from astropy import units
from pydantic import Field, model_validator

from skyrecal.analysis.load_beams import check_band, check_pointing, load_beam, load_horizon
from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.analysis.reference_settings import InstrumentBlock
from skyrecal.analysis.settings_types import Latitude
from skyrecal.analysis.sources import Sources
from skyrecal.errors import InputError, concerning
from skyrecal.io.validation import validate
from skyrecal.io.yaml_files import read_yaml
from skyrecal.limits import MAX_DRIFT_SAMPLES
from skyrecal.products.instrument import Instrument

_UNITS = {"mhz": "MHz", "deg": "deg", "h": "h", "k": "K"}  # by the end of a key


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


class InstrumentSettings(InstrumentBlock):
    """A prediction makes no use of `longitude_deg` and `outliers`."""

    name: str = "instrument"
    latitude_deg: Latitude
    plan: _Schedule

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("scale_per_channel", "zero_level_per_channel"):
            if getattr(self, key):
                raise ValueError(f"`{key}` cannot be predicted, as the draws are smooth in frequency; remove it")
        return self


def _without_units(value: Any, key: str) -> Any:
    """Astropy's quantities and columns become numbers, in the unit that their key names."""
    if isinstance(value, Mapping):
        return {name: _without_units(own, name if isinstance(name, str) else key) for name, own in value.items()}
    if isinstance(value, list | tuple):
        return [_without_units(own, key) for own in value]
    if getattr(value, "unit", None) is None:
        return value
    unit = _UNITS.get(key.rpartition("_")[2], "")
    try:
        is_lst = unit == "h" and value.unit.is_equivalent("deg")
        return np.asarray(units.Quantity(value).to_value("hourangle" if is_lst else unit)).tolist()
    except units.UnitsError:
        raise InputError(f"instrument: `{key}` cannot be in {value.unit}") from None


def load_instrument(source: str | Path | Mapping[str, Any]) -> tuple[Instrument, list[str]]:
    """From a YAML file, or from its keys. With any warnings."""
    if isinstance(source, Mapping):
        name = "instrument"
        sources = Sources(Path())
        settings = validate(InstrumentSettings, _without_units(source, name), name)
    else:
        name = str(source)
        sources = Sources(Path(source).parent)
        settings = validate(InstrumentSettings, read_yaml(Path(source)), name)
    frequencies_mhz = np.unique(settings.plan.frequencies_mhz)
    at_mhz = settings.beam.at_mhz
    with concerning(f"{name}: horizon_deg"):
        horizon_deg = load_horizon(settings.horizon_deg, sources)
    with concerning(f"{name}: beam"):
        # The chromaticity factor needs the beam at every channel, even if the data are corrected to one.
        spec = settings.beam.model_copy(update={"at_mhz": None})
        beam = load_beam(spec, sources)
        check_band(beam, spec, settings.plan.frequencies_mhz, sources)
        check_pointing(beam, horizon_deg, frequencies_mhz[0], name, sources)
        if at_mhz:
            with concerning("at_mhz"):
                beam.fwhm_deg(at_mhz)
    for key in ("model_error_fraction", "correlated_error_fraction", "correlated_error_k"):
        if getattr(settings, key):
            sources.warnings.append(f"{name}: `{key}` is left out of a prediction's errors, as the noise is.")
    instrument = Instrument(
        beam=beam,
        may_ripple=beam.chromatic and not spec.fwhm_index,
        lst_h=settings.plan.times_h.round(9),
        frequencies_mhz=frequencies_mhz,
        reference_mhz=at_mhz or float(frequencies_mhz[0] + frequencies_mhz[-1]) / 2,
        is_corrected=at_mhz is not None,
        includes_cmb=settings.includes_cmb,
        latitude_deg=settings.latitude_deg,
        epoch=settings.plan.epoch,
        horizon_deg=horizon_deg,
        lst_width_h=settings.plan.lst_width_h,
        **settings.instrument_keys(),
    )
    return instrument, sources.warnings
