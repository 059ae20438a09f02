"""`radio_sky()`: our fitted sky, with the methods that pygdsm's users call."""

import warnings
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import healpy as hp
import numpy as np
from numpy.typing import ArrayLike

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.errors import InputError
from skyrecal.io.maps.writing import origin_cards, write_map
from skyrecal.io.sky_model_file import SHIPPED_FILE, read_sky_terms
from skyrecal.products.frequencies import also_as_freqs, checked_mhz
from skyrecal.products.sky_model import SkyModel, squeezed
from skyrecal.shipped.detail import Detail
from skyrecal.shipped.resolution import WHOLLY, at_nside, require_nside
from skyrecal.sky.pixels import regrade
from skyrecal.sky.spectra import cmb_k

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from skyrecal.shipped.observer import Observer

_SIGMA_DRAWS = 300
_MOST_IN_A_FILE = 333  # frequencies, since a FITS table has at most 999 columns


def always_trusted(trusted: Bools) -> Bools:
    """The pixels that are trusted at all the frequencies."""
    return np.asarray(np.atleast_2d(trusted).all(axis=0))


def warn_of_untrusted(trusted: Bools) -> None:
    if not trusted.all():
        warnings.warn(
            f"Positions in pixels that are not trusted: {np.sum(~trusted)} of {trusted.size}. The sky there may "
            "be wrong by more than its error. The method `trusted` says where, and at which frequencies.",
            stacklevel=3,
        )


def write_columns(
    filename: str | Path,
    overwrite: bool,
    kinds: dict[str, Any],
    frequencies_mhz: Floats,
    fwhm_deg: float | None,
    unit: str = "K",
    includes_cmb: bool = False,
) -> None:
    """A column for each kind of map and each frequency."""
    path = Path(filename).expanduser()
    if path.is_dir():
        raise InputError(f"{filename}: is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{filename}: exists. To replace it, give overwrite=True.")
    if len(frequencies_mhz) > _MOST_IN_A_FILE:
        raise InputError(f"a file holds up to {_MOST_IN_A_FILE} frequencies. For more, use `skyrecal predict`.")
    suffixes = [""] if len(frequencies_mhz) == 1 else [f"_{number}" for number in range(len(frequencies_mhz))]
    columns = {
        kind + suffix: values
        for kind, maps in kinds.items()
        for suffix, values in zip(suffixes, np.atleast_2d(maps), strict=True)
    }
    units = {name: unit for name in columns if not name.startswith("TRUSTED")}
    header = origin_cards("radio_sky", includes_cmb=includes_cmb) | {"FWHM": (fwhm_deg, "[deg]")}
    header |= {f"FREQ{suffix}": (one, "[MHz]") for suffix, one in zip(suffixes, frequencies_mhz, strict=True)}
    write_map(path, columns, frame="G", units=units, header=header)


class RadioSky(SkyModel):
    """The names of the arguments are pygdsm's. `view` and `write_fits` take the maps of the last `generate`."""

    def get_sky_temperature(
        self, coords: "SkyCoord", freqs: ArrayLike | None = None, include_cmb: bool = True
    ) -> Floats:
        """In the pixels that hold `coords`. As in pygdsm, the CMB is included here, though not by `generate`."""
        from skyrecal.shipped.directions import pixels_towards  # Astropy's coordinates are slow to import

        pixels = pixels_towards(coords, self.nside)
        if freqs is not None:
            self.generate(freqs)
        frequencies_mhz, skies_k = self._generated()
        warn_of_untrusted(self.trusted_at(frequencies_mhz, pixels))
        return squeezed((skies_k[:, pixels].T + cmb_k(frequencies_mhz, included=include_cmb)).T)

    def view(self, idx: int = 0, logged: bool = False, show: bool = False, **kwargs: Any) -> None:
        """With healpy's `mollview`, which takes the other arguments. `logged` is to base 2."""
        from matplotlib import pyplot

        frequencies_mhz, skies_k = self._generated()
        if not -len(skies_k) <= idx < len(skies_k):
            raise InputError(f"idx must be 0 to {len(skies_k) - 1}, for the last generated maps, not {idx}.")
        labels = {"title": f"skyrecal, {frequencies_mhz[idx]:g} MHz", "unit": "log₂(T / K)" if logged else "K"}
        hp.mollview(np.log2(skies_k[idx]) if logged else skies_k[idx], **({"coord": "G"} | labels | kwargs))
        if show:
            pyplot.show()

    def write_fits(self, filename: str | Path, overwrite: bool = False) -> None:
        """A column for each frequency, as in pygdsm. Then come their errors, and then where each is trusted."""
        frequencies_mhz, skies_k = self._generated()
        kinds = {"TEMPERATURE": skies_k, "SIGMA": self.sigma(frequencies_mhz), "TRUSTED": self.trusted(frequencies_mhz)}
        write_columns(filename, overwrite, kinds, frequencies_mhz, self.fwhm_deg)

    def observer(self) -> "Observer":
        """pygdsm's, for the sky above a site. It has its own copy, since it keeps a generated map."""
        from skyrecal.shipped.observer import Observer

        return Observer(copy(self))

    def trusted_at(self, frequencies_mhz: Floats, pixels: Ints) -> Bools:
        return always_trusted(self.trusted(frequencies_mhz))[pixels]

    def _generated(self) -> tuple[Floats, Floats]:
        if self.generated_map_freqs is None or self.generated_map_data is None:
            raise InputError("There is no map yet. Call generate() first.")
        return self.generated_map_freqs.ravel(), np.atleast_2d(self.generated_map_data)


class ResampledSky(RadioSky):
    """A sky model, averaged or interpolated to `nside`, and perhaps with the survey's detail."""

    def __init__(self, model: SkyModel, nside: int, detail: Detail | None = None) -> None:
        self._model = model
        self._detail = detail
        of_detail = {"fwhm_deg": detail.fwhm_deg} if detail else {}
        super().__init__(model.terms, model.about | of_detail, int(nside))

    @also_as_freqs
    def generate(self, frequencies_mhz: ArrayLike) -> Floats:
        skies_k = self._model.generate(frequencies_mhz)
        self.generated_map_data = None  # so that two large maps are not held at once
        self.generated_map_data, self.generated_map_freqs = self._resampled(skies_k), self._model.generated_map_freqs
        return self.generated_map_data

    @also_as_freqs
    def components(self, frequencies_mhz: ArrayLike) -> dict[str, Floats]:
        return {name: self._resampled(maps_k) for name, maps_k in self._model.components(frequencies_mhz).items()}

    @also_as_freqs
    def sigma(self, frequencies_mhz: ArrayLike) -> Floats:
        if self.nside < self._model.nside:  # only the draws know how much of the error averages out
            draws_k = self.draws(frequencies_mhz, _SIGMA_DRAWS)
            mean_k = self._resampled(self._model.generate(frequencies_mhz))
            return np.sqrt(sum((draw_k - mean_k) ** 2 for draw_k in draws_k) / _SIGMA_DRAWS)
        sigmas_k = self._resampled(self._model.sigma(frequencies_mhz))
        if self._detail:
            skies_k = np.atleast_2d(self._model.generate(frequencies_mhz))
            self._detail.add_error(np.atleast_2d(sigmas_k), skies_k, checked_mhz(frequencies_mhz).ravel())
        return sigmas_k

    @also_as_freqs
    def draws(self, frequencies_mhz: ArrayLike, count: int, seed: int = 1) -> Iterator[Floats]:
        draws_k = self._model.draws(frequencies_mhz, count, seed)
        if not (detail := self._detail):
            return map(self._resampled, draws_k)
        frequencies = checked_mhz(frequencies_mhz).ravel()
        rng = np.random.default_rng([seed, 2])  # the sky and the instrument have their own streams
        return (at_nside(detail.drawn(skies_k, frequencies, rng), self.nside) for skies_k in draws_k)

    @also_as_freqs
    def trusted(self, frequencies_mhz: ArrayLike) -> Bools:
        """Only where every pixel that goes into it is."""
        trusted = self._model.trusted(frequencies_mhz)
        return np.apply_along_axis(lambda row: at_nside(1.0 * row, self.nside) > WHOLLY, -1, trusted)

    @cached_property
    def for_beams(self) -> SkyModel:
        """What `observe` takes in its place."""
        return SkyModel(self._detail.in_terms(self.terms), self.about) if self._detail else self._model

    def trusted_at(self, frequencies_mhz: Floats, pixels: Ints) -> Bools:
        """Without a whole fine map for each lookup."""
        share = regrade(1.0 * always_trusted(self._model.trusted(frequencies_mhz)), min(self.nside, self._model.nside))
        return hp.get_interp_val(share, *hp.pix2ang(self.nside, pixels)) > WHOLLY

    def _slopes(self, weights: Floats, frequencies_mhz: ArrayLike, *, of_errors: bool) -> Floats:
        """The index of a sum of pixels is their mean, weighted by temperature."""
        skies_k = self._model.generate(frequencies_mhz)
        total = self._resampled(skies_k * self._model._slopes(weights, frequencies_mhz, of_errors=of_errors))
        total /= self._resampled(skies_k)
        return total

    def _resampled(self, maps_k: Floats) -> Floats:
        return at_nside(self._detail.applied(maps_k) if self._detail else maps_k, self.nside)


def radio_sky(survey: str | Path | None = None, *, nside: int | None = None, **keys: Any) -> RadioSky:
    """The sky at 3 degrees, with errors. A copy of the 408 MHz `survey`, or "download", adds its detail.

    `nside` is 64 unless given, or else the survey's. `keys`, such as `column` and `unit`, say how to read that file.
    """
    require_nside(nside)
    if survey is None and keys:
        raise InputError(f"radio_sky takes no `{next(iter(keys))}`. Its keys say how to read a `survey`.")
    if not isinstance(survey, str | PathLike | None):
        raise InputError(f'survey: must be a file or "download", not {survey!r}. For other pixels, give `nside=`.')
    sky = RadioSky(*read_sky_terms(SHIPPED_FILE))
    if survey is None:
        return sky if nside is None or nside == sky.nside else ResampledSky(sky, nside)
    from skyrecal.shipped.survey_copy import survey_detail  # the readers of maps are slow to import

    detail = survey_detail(sky.terms, survey, nside, keys)
    return ResampledSky(sky, nside or detail.nside, detail)
