"""`skyrecal predict`: a sky model's maps, draws and instrument spectra, as files."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits
from threadpoolctl import threadpool_limits

from skyrecal.analysis.folder import Writer, writing
from skyrecal.analysis.instrument import observe
from skyrecal.analysis.migration import open_fitted_sky
from skyrecal.analysis.progress import progress_display
from skyrecal.arrays import Floats, evenly
from skyrecal.errors import InputError, print_warnings
from skyrecal.fingerprint import skyrecal_version
from skyrecal.io.atomic import atomic_path
from skyrecal.io.sky_model_file import SHIPPED_FILE
from skyrecal.io.skyh5 import skyh5_library, write_skyh5
from skyrecal.io.switch import files_under
from skyrecal.parallel import thread_count
from skyrecal.products.instrument_spectra import FACTORS
from skyrecal.products.sky_model import SkyModel
from skyrecal.shipped.image_grid import ImageGrid
from skyrecal.shipped.resolution import FWHM_DEG, IMAGE_NSIDE, NSIDE, require_nside
from skyrecal.shipped.sky import ResampledSky, always_trusted, radio_sky
from skyrecal.shipped.survey_copy import survey_detail
from skyrecal.sky.pixels import regrade
from skyrecal.sky.spectra import cmb_k

_MAPS_PLOTTED = 4
_PLOTTED_NSIDE = 256
_FINEST_IN_DOUBLE = 1024  # nside: the writer's copies of finer maps would take 2 GiB more
_FILES_NAMED = 12  # of one kind
_DRAWN_AT_ONCE = 50_000_000  # pixels, over all the frequencies

_Maps = dict[float, tuple[Floats, Floats]]  # the mean and its error, by frequency in MHz


@dataclass(frozen=True)
class _Request:
    model: SkyModel
    frequencies_mhz: Floats
    include_cmb: bool
    draws: int
    seed: int
    grid: ImageGrid | None

    def stem(self, frequency_mhz: float | None = None) -> str:
        """Of the files of one frequency, or else of those that hold them all."""
        frequency = "" if frequency_mhz is None else f"_{frequency_mhz:.12g}mhz"
        return "sky" + frequency + "_with_cmb" * self.include_cmb

    @property
    def plotted_mhz(self) -> Floats:
        return self.frequencies_mhz[evenly(len(self.frequencies_mhz), _MAPS_PLOTTED)]


def predict(
    fit: Path | None,
    out: Path,
    frequencies_mhz: Sequence[float],
    *,
    draws: int = 0,
    seed: int = 1,
    nside: int | None = None,
    survey: str | None = None,
    survey_keys: Mapping[str, Any] | None = None,
    like: Path | None = None,
    include_cmb: bool = False,
    skyh5: bool = False,
    skyh5_errors: bool = False,
    instrument: Path | None = None,
    plots: bool = True,
    threads: int | None = None,
) -> None:
    """The request is checked before the folder is touched. Each warning is told once."""
    fit = fit or SHIPPED_FILE
    skyh5 = skyh5 or skyh5_errors
    if not frequencies_mhz and (skyh5 or include_cmb or nside or like or not instrument):
        raise InputError("--frequency-mhz: is needed for maps. Only --instrument goes without it.")
    if survey_keys and not survey:
        raise InputError(f"--{next(iter(survey_keys))}: says how to read a --survey, but there is none.")
    require_nside(nside, "--nside")
    if skyh5:
        skyh5_library(out / "sky.skyh5")
    with threadpool_limits(thread_count(threads)), warnings.catch_warnings():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            model = open_fitted_sky(fit)
            if frequencies_mhz:
                model.spectra(np.unique(frequencies_mhz))
            if draws or skyh5_errors:
                model.require_errors()
            grid = ImageGrid(like) if like else None
            if grid and model.has_trust_map:
                grid.warn_of_untrusted(always_trusted(model.trusted(frequencies_mhz)))
            if survey:
                nside = nside or (IMAGE_NSIDE if like else None)
                model = _with_survey(model, fit == SHIPPED_FILE, nside, survey, survey_keys or {})
            elif nside:
                model = ResampledSky(model, nside)
            seen = observe(model, instrument, draws, seed=seed, progress=True) if instrument else None
        print_warnings(str(warning.message) for warning in caught)
        warnings.filterwarnings("ignore", ".*its errors may be too small")

        request = _Request(model, np.unique(frequencies_mhz), include_cmb, draws, seed, grid)
        names = [f"{request.stem(frequency_mhz)}.fits" for frequency_mhz in request.frequencies_mhz]
        keep = partial(_still_holds, out, request, seen is not None)
        inputs = [Path(path) for path in (like, survey) if path]
        with writing(out, "predict", model.about["fit_id"], names=names, inputs=inputs, keep=keep) as writer:
            maps = _write_means(writer, request, skyh5)
            _write_draws(writer, request)
            if skyh5:
                _write_cube(writer, request, maps, skyh5_errors)
            if seen is not None:
                _write_spectra(writer, seen)
            if plots:
                _write_figures(writer, request, maps, seen)
            written = sorted(files_under(writer.folder))
    if not model.has_errors:
        print("Note: the fit was run with sampler.maximum_only, so the errors are blank.")
    elif (kind := model.about.get("spectrum_model")) != "smooth":
        print(f"Note: these errors take `spectrum.model: {kind}` to be exact. A real sky needs a fit with `smooth`.")
    print(f"Predictions are in {out}:", *_listed(written), sep="\n  ")


def _with_survey(
    model: SkyModel, is_shipped: bool, nside: int | None, survey: str, keys: Mapping[str, Any]
) -> SkyModel:
    if model.nside != NSIDE or (model.fwhm_deg or 0) < FWHM_DEG:
        raise InputError("--survey: adds detail to the shipped sky, but this fit has its own target's. Leave it out.")
    with progress_display(True) as display:
        display("Reading the survey", 0, 1)
        detail = survey_detail(model.terms if is_shipped else radio_sky().terms, survey, nside, keys)
    return ResampledSky(model, nside or detail.nside, detail)


def _listed(names: list[Path]) -> Iterator[str]:
    """A line for each file, or one for a long run of maps."""
    for _, alike in groupby(names, key=lambda name: (name.parent, name.suffix)):
        run = list(map(str, alike))
        yield from run if len(run) <= _FILES_NAMED else [f"{run[0]} ... {run[-1]} ({len(run)} files)"]


def _still_holds(out: Path, request: _Request, has_instrument: bool, name: Path) -> bool:
    """Predictions from one fit add up in a folder. Whether this earlier file can stay beside the new ones."""
    if name.stem == "instrument":
        return not has_instrument
    if name.name == f"{request.stem()}.png":
        return not len(request.frequencies_mhz)
    if name.parent.name == "draws" and request.draws:
        # One number must be one sky at every frequency.
        redrawn = name.stem.rpartition("_")[0] in map(request.stem, request.frequencies_mhz)
        return not redrawn and fits.getval(out / name, "SEED", -1) == request.seed
    return True


def _write_sky(
    writer: Writer, name: str, request: _Request, frequency_mhz: float, columns: dict[str, Any], **cards: int
) -> None:
    model = request.model
    low, high = model.band_mhz
    header = writer.header(
        frequency_mhz,
        request.include_cmb,
        FIT_BY=(model.about.get("creator", ""), "what made the sky model"),
        SPECTRUM=(model.about.get("spectrum_model", ""), "the fit's spectrum.model"),
        TRUSTED=(not model.about.get("doubts"), "the chains converged and the model fits"),
        IN_BAND=(bool(model.is_in_band(frequency_mhz)), f"the data span {low:g} to {high:g} MHz"),
    )
    if model.fwhm_deg:
        header["FWHM"] = model.fwhm_deg, "[deg]"
    if request.grid:
        request.grid.write(writer.folder / name, columns, header | cards)
    else:
        writer.map(name, columns, "G", header | cards, np.float64 if model.nside <= _FINEST_IN_DOUBLE else np.float32)


def _write_means(writer: Writer, request: _Request, return_all: bool) -> _Maps:
    """Returns all the maps, or only those that are plotted."""
    model = request.model
    maps: _Maps = {}
    for done, frequency_mhz in enumerate(request.frequencies_mhz):
        writer.progress("Writing maps", done, len(request.frequencies_mhz))
        sky_k = model.generate(frequency_mhz)
        sky_k += cmb_k(frequency_mhz, included=request.include_cmb)
        sigma_k = model.sigma(frequency_mhz) if model.has_errors else np.full(len(sky_k), np.nan)
        columns: dict[str, Any] = {"TEMPERATURE": sky_k, "SIGMA": sigma_k}
        if model.has_trust_map:
            columns["TRUSTED"] = model.trusted(frequency_mhz)
        _write_sky(writer, f"{request.stem(frequency_mhz)}.fits", request, frequency_mhz, columns)
        if return_all or frequency_mhz in request.plotted_mhz:
            nside = model.nside if return_all else min(model.nside, _PLOTTED_NSIDE)
            maps[frequency_mhz] = regrade(sky_k, nside), regrade(sigma_k, nside)
        del sky_k, sigma_k, columns  # fine maps are large
    return maps


def _write_draws(writer: Writer, request: _Request) -> None:
    count = len(request.frequencies_mhz)
    at_once = max(1, _DRAWN_AT_ONCE // (12 * request.model.nside**2))
    for start in range(0, count if request.draws else 0, at_once):
        some_mhz = request.frequencies_mhz[start : start + at_once]
        for draw, skies_k in enumerate(request.model.draws(some_mhz, request.draws, request.seed)):
            for frequency_mhz, sky_k in zip(some_mhz, np.atleast_2d(skies_k), strict=True):
                sky_k += cmb_k(frequency_mhz, included=request.include_cmb)
                name = f"draws/{request.stem(frequency_mhz)}_{draw:04}.fits"
                _write_sky(writer, name, request, frequency_mhz, {"TEMPERATURE": sky_k}, DRAW=draw, SEED=request.seed)
            writer.progress("Writing draws", start * request.draws + (draw + 1) * len(some_mhz), count * request.draws)


def _write_cube(writer: Writer, request: _Request, maps: _Maps, with_errors: bool) -> None:
    """pyradiosky cannot make point sources of a sky that has errors, nor choose its frequencies."""
    skies_k, sigmas_k = np.stack(list(maps.values()), axis=1)
    cmb = "included" if request.include_cmb else "not included"
    history = f"Made by skyrecal {skyrecal_version()} predict, from fit_id {writer.fit_id}. The CMB is {cmb}."
    path = writer.folder / f"{request.stem()}.skyh5"
    write_skyh5(path, request.frequencies_mhz, skies_k, sigmas_k if with_errors else None, history)


def _write_spectra(writer: Writer, seen: xr.Dataset) -> None:
    factors = (name + part for name in FACTORS for part in ("", "_sigma"))
    columns = ["temperature_k", "sigma_k", *factors, "untrusted_share"]
    writer.table("instrument.csv", seen[columns].to_dataframe().reset_index())
    with atomic_path(writer.folder / "instrument.nc") as temporary:
        temporary.write_bytes(seen.assign_attrs(fit_id=writer.fit_id).to_netcdf(engine="h5netcdf"))


def _write_figures(writer: Writer, request: _Request, maps: _Maps, seen: xr.Dataset | None) -> None:
    from skyrecal.figures.prediction import instrument_figure, sky_figure
    from skyrecal.figures.style import Figures, save_figures

    def figures() -> Figures:
        if plotted := {frequency_mhz: maps[frequency_mhz] for frequency_mhz in request.plotted_mhz}:
            yield request.stem(), sky_figure(plotted, len(request.frequencies_mhz), request.include_cmb)
        if seen is not None:
            yield "instrument", instrument_figure(seen)

    writer.progress("Plotting", 0, 1)
    doubts = request.model.about.get("doubts")
    save_figures(writer.folder, figures(), writer.fit_id, [doubts] if doubts else [])
