"""`skyrecal predict`: a sky model's maps, draws and instrument spectra, as files."""

import sys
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

from skyrecal.analysis import folder
from skyrecal.analysis.instrument import observe
from skyrecal.analysis.migration import open_fitted_sky
from skyrecal.analysis.progress import progress_display
from skyrecal.analysis.provenance import fit_card
from skyrecal.analysis.threads import thread_count
from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.atomic import atomic_path
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.sky_model_file import SHIPPED_FILE
from skyrecal.io.skyh5 import skyh5_library, write_skyh5
from skyrecal.io.tables import write_csv
from skyrecal.products.instrument_spectra import FACTORS
from skyrecal.products.sky_model import SkyModel
from skyrecal.progress import Progress, no_progress
from skyrecal.shipped.image_grid import ImageGrid
from skyrecal.shipped.resolution import FWHM_DEG, IMAGE_NSIDE, NSIDE, require_nside
from skyrecal.shipped.sky import ResampledSky, always_trusted, radio_sky
from skyrecal.shipped.survey_detail import survey_detail
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.pixels import regrade

_MAPS_PLOTTED = 4
_PLOTTED_NSIDE = 256
_FINEST_IN_DOUBLE = 1024  # nside: the writer's copies of finer maps would take 2 GiB more
_FILES_NAMED = 12  # of one kind
_DRAWN_AT_ONCE = 50_000_000  # pixels, over all the frequencies

_Maps = dict[float, tuple[Floats, Floats]]  # the mean and its error, by frequency in MHz


@dataclass(frozen=True)
class _Request:
    model: SkyModel
    fit_id: int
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
        count = len(self.frequencies_mhz)
        return self.frequencies_mhz[np.linspace(0, count - 1, min(count, _MAPS_PLOTTED)).round().astype(int)]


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
                model = _with_survey(model, nside or (IMAGE_NSIDE if like else None), survey, survey_keys or {})
            elif nside:
                model = ResampledSky(model, nside)
            seen = observe(model, instrument, draws, seed=seed, progress=True) if instrument else None
        for text in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"Warning: {text}", file=sys.stderr)
        warnings.filterwarnings("ignore", ".*its errors may be too small")

        fit_id = model.about["fit_id"]
        request = _Request(model, fit_id, np.unique(frequencies_mhz), include_cmb, draws, seed, grid)
        names = [f"{request.stem(frequency_mhz)}.fits" for frequency_mhz in request.frequencies_mhz]
        keep = partial(_still_holds, out, request, seen is not None)
        inputs = [Path(path) for path in (like, survey) if path]
        staged = folder.staged(out, "predict", fit_id, names=names, inputs=inputs, keep=keep)
        with folder.claimed(out), staged as staging:
            with progress_display(True) as display:
                maps = _write_means(staging, request, skyh5, display or no_progress)
                _write_draws(staging, request, display or no_progress)
                if plots:
                    _write_figures(staging, request, maps, seen, display or no_progress)
            if skyh5:
                _write_cube(staging, request, maps, skyh5_errors)
            if seen is not None:
                _write_spectra(staging, seen, fit_id)
            written = sorted(path.relative_to(staging) for path in staging.rglob("*") if path.is_file())
    if not model.has_errors:
        print("Note: the fit was run with sampler.maximum_only, so the errors are blank.")
    elif (kind := model.about.get("spectrum_model")) != "smooth":
        print(f"Note: these errors take `spectrum.model: {kind}` to be exact. A real sky needs a fit with `smooth`.")
    print(f"Predictions are in {out}:", *_listed(written), sep="\n  ")


def _with_survey(model: SkyModel, nside: int | None, survey: str, keys: Mapping[str, Any]) -> SkyModel:
    if model.nside != NSIDE or (model.fwhm_deg or 0) < FWHM_DEG:
        raise InputError("--survey: adds detail to the shipped sky, but this fit has its own target's. Leave it out.")
    with progress_display(True) as display:
        (display or no_progress)("Reading the survey", 0, 1)
        detail = survey_detail(radio_sky().terms, survey, nside, keys)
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


def _write_sky(path: Path, request: _Request, frequency_mhz: float, columns: dict[str, Floats], **cards: int) -> None:
    about = request.model.about
    low, high = request.model.band_mhz
    header: dict[str, Any] = origin_cards("predict", frequency_mhz, request.include_cmb) | {
        **fit_card(request.fit_id),
        "FIT_BY": (about.get("creator", ""), "what made the sky model"),
        "SPECTRUM": (about.get("spectrum_model", ""), "the fit's spectrum.model"),
        "TRUSTED": (not about.get("doubts"), "the chains converged and the model fits"),
        "IN_BAND": (bool(low <= frequency_mhz <= high), f"the data span {low:g} to {high:g} MHz"),
    }
    if fwhm_deg := request.model.fwhm_deg:
        header["FWHM"] = fwhm_deg, "[deg]"
    if request.grid:
        request.grid.write(path, columns, header | cards)
    else:
        dtype = np.float64 if request.model.nside <= _FINEST_IN_DOUBLE else np.float32
        write_map(
            path, columns, frame="G", units={"TEMPERATURE": "K", "SIGMA": "K"}, header=header | cards, dtype=dtype
        )


def _write_means(staging: Path, request: _Request, return_all: bool, progress: Progress) -> _Maps:
    """Returns all the maps, or only those that are plotted."""
    model = request.model
    maps: _Maps = {}
    for done, frequency_mhz in enumerate(request.frequencies_mhz):
        progress("Writing maps", done, len(request.frequencies_mhz))
        sky_k = model.generate(frequency_mhz)
        sky_k += cmb_k(frequency_mhz, included=request.include_cmb)
        sigma_k = model.sigma(frequency_mhz) if model.has_errors else np.full(len(sky_k), np.nan)
        path = staging / f"{request.stem(frequency_mhz)}.fits"
        columns: dict[str, Any] = {"TEMPERATURE": sky_k, "SIGMA": sigma_k}
        if model.has_trust_map:
            columns["TRUSTED"] = model.trusted(frequency_mhz)
        _write_sky(path, request, frequency_mhz, columns)
        if return_all or frequency_mhz in request.plotted_mhz:
            nside = model.nside if return_all else min(model.nside, _PLOTTED_NSIDE)
            maps[frequency_mhz] = regrade(sky_k, nside), regrade(sigma_k, nside)
        del sky_k, sigma_k, columns  # fine maps are large
    return maps


def _write_draws(staging: Path, request: _Request, progress: Progress) -> None:
    count = len(request.frequencies_mhz)
    at_once = max(1, _DRAWN_AT_ONCE // (12 * request.model.nside**2))
    for start in range(0, count if request.draws else 0, at_once):
        some_mhz = request.frequencies_mhz[start : start + at_once]
        for draw, skies_k in enumerate(request.model.draws(some_mhz, request.draws, request.seed)):
            for frequency_mhz, sky_k in zip(some_mhz, np.atleast_2d(skies_k), strict=True):
                sky_k += cmb_k(frequency_mhz, included=request.include_cmb)
                path = staging / f"draws/{request.stem(frequency_mhz)}_{draw:04}.fits"
                _write_sky(path, request, frequency_mhz, {"TEMPERATURE": sky_k}, DRAW=draw, SEED=request.seed)
            progress("Writing draws", start * request.draws + (draw + 1) * len(some_mhz), count * request.draws)


def _write_cube(staging: Path, request: _Request, maps: _Maps, with_errors: bool) -> None:
    """pyradiosky cannot make point sources of a sky that has errors, nor choose its frequencies."""
    skies_k, sigmas_k = np.stack(list(maps.values()), axis=1)
    creator = origin_cards("predict")["CREATOR"][0]
    cmb = "included" if request.include_cmb else "not included"
    history = f"Made by {creator}, from fit_id {request.fit_id}. The CMB is {cmb}."
    path = staging / f"{request.stem()}.skyh5"
    write_skyh5(path, request.frequencies_mhz, skies_k, sigmas_k if with_errors else None, history)


def _write_spectra(staging: Path, seen: xr.Dataset, fit_id: int) -> None:
    columns = ["temperature_k", "sigma_k", *(name + part for name in FACTORS for part in ("", "_sigma"))]
    columns.append("untrusted_share")
    write_csv(staging / "instrument.csv", seen[columns].to_dataframe().reset_index(), fit_id)
    with atomic_path(staging / "instrument.nc") as temporary:
        temporary.write_bytes(seen.assign_attrs(fit_id=fit_id).to_netcdf(engine="h5netcdf"))


def _write_figures(staging: Path, request: _Request, maps: _Maps, seen: xr.Dataset | None, progress: Progress) -> None:
    from skyrecal.figures.prediction import instrument_figure, sky_figure
    from skyrecal.figures.style import figure_style, mark_doubts, save_figure

    doubts = request.model.about.get("doubts")
    with figure_style():
        figures = {}
        if maps:
            plotted = {frequency_mhz: maps[frequency_mhz] for frequency_mhz in request.plotted_mhz}
            figures[request.stem()] = sky_figure(plotted, len(request.frequencies_mhz), request.include_cmb)
        if seen is not None:
            figures["instrument"] = instrument_figure(seen)
        for done, (name, figure) in enumerate(figures.items()):
            progress("Plotting", done, len(figures))
            mark_doubts(figure, [doubts] if doubts else [])
            save_figure(figure, staging / f"{name}.png", fit_id=request.fit_id)
