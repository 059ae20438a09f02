"""`skyrecal predict`: a sky model's maps, draws and instrument spectra, as files."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from skyrecal.analysis.instrument import observe
from skyrecal.analysis.progress import progress_display
from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.atomic import atomic_path
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.sky_model_file import open_sky_model
from skyrecal.io.skyh5 import skyh5_library, write_skyh5
from skyrecal.io.tables import write_csv
from skyrecal.results.sky_model import SkyModel
from skyrecal.sky.cmb import cmb_k

_MAPS_PLOTTED = 3
_DRAWN_AT_ONCE = 50_000_000  # pixels, over all the frequencies


def predict(
    fit: Path,
    out: Path,
    frequencies_mhz: Sequence[float],
    *,
    draws: int = 0,
    seed: int = 1,
    include_cmb: bool = False,
    skyh5: bool = False,
    instrument: Path | None = None,
    plots: bool = True,
) -> None:
    """Everything is checked before the first file is written. Each warning is told once."""
    if not frequencies_mhz and (skyh5 or include_cmb or not instrument):
        raise InputError("--frequency-mhz: is needed for maps. Only --instrument goes without it.")
    if any(own.exists() and not own.is_dir() for own in (out / "draws", out, *out.parents)):
        raise InputError(f"{out}: cannot be used as a folder, as a file is in the way. Choose another --out.")
    if skyh5:
        skyh5_library(out / "sky.skyh5")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        model = open_sky_model(fit)
        maps = _Maps(model, out, frequencies_mhz, include_cmb, draws, seed)
        seen = observe(model, instrument, draws, seed=seed, progress=True) if instrument else None
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Warning: {text}", file=sys.stderr)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the band")
        plotted = maps.write(skyh5)
    if seen is not None:
        _write_spectra(out, seen)
    if plots:
        _write_figures(out, plotted, maps, seen, model.about.get("doubts"))
    if not model.has_errors:
        print("Note: the fit was run with sampler.maximum_only, so the errors are blank.")
    elif (kind := model.about.get("spectrum_model")) != "smooth":
        print(f"Note: these errors take `spectrum.model: {kind}` to be exact. A real sky needs a fit with `smooth`.")
    print(f"Predictions are in {out}")


class _Maps:
    def __init__(
        self, model: SkyModel, out: Path, frequencies_mhz: Sequence[float], include_cmb: bool, draws: int, seed: int
    ) -> None:
        self.model, self.out, self.include_cmb, self.draws, self.seed = model, out, include_cmb, draws, seed
        self.frequencies_mhz, self.suffix = np.unique(frequencies_mhz), "_with_cmb" * include_cmb
        if len(frequencies_mhz):
            model.spectra(self.frequencies_mhz)
        if draws:
            model.require_errors()
            for frequency_mhz in self.frequencies_mhz:
                if (path := self._path(frequency_mhz, draws)).exists():
                    raise InputError(f"{path}: is an earlier draw, which would mix with these. Choose another --out.")

    def _path(self, frequency_mhz: float, draw: int | None = None) -> Path:
        stem = f"sky_{frequency_mhz:.12g}mhz{self.suffix}"
        return self.out / (f"{stem}.fits" if draw is None else f"draws/{stem}_{draw:04}.fits")

    def _write(self, frequency_mhz: float, columns: dict[str, Floats], draw: int | None = None) -> None:
        low, high = self.model.band_mhz
        header: dict[str, Any] = origin_cards("predict", frequency_mhz, self.include_cmb) | {
            "FIT_BY": (self.model.about.get("creator", ""), "what made the sky model"),
            "SPECTRUM": (self.model.about.get("spectrum_model", ""), "the fit's spectrum.model"),
            "TRUSTED": (not self.model.about.get("doubts"), "the chains converged and the model fits"),
            "IN_BAND": (bool(low <= frequency_mhz <= high), f"the data span {low:g} to {high:g} MHz"),
        }
        header |= {} if draw is None else {"DRAW": draw, "SEED": self.seed}
        write_map(self._path(frequency_mhz, draw), columns, frame="G", units=dict.fromkeys(columns, "K"), header=header)

    def write(self, skyh5: bool) -> dict[float, tuple[Floats, Floats]]:
        """Returns a few of the maps, with their errors."""
        model, every, kept = self.model, self.frequencies_mhz, {}
        plotted = every[np.linspace(0, len(every) - 1, min(len(every), _MAPS_PLOTTED)).round().astype(int)]
        at_once = max(1, _DRAWN_AT_ONCE // (12 * model.nside**2))
        with progress_display(True) as display:
            assert display
            for done, frequency_mhz in enumerate(every, start=1):
                sky_k = model.generate(frequency_mhz) + cmb_k(frequency_mhz, included=self.include_cmb)
                sigma_k = model.sigma(frequency_mhz) if model.has_errors else np.full(len(sky_k), np.nan)
                self._write(frequency_mhz, {"TEMPERATURE": sky_k, "SIGMA": sigma_k})
                if skyh5 or frequency_mhz in plotted:
                    kept[frequency_mhz] = sky_k, sigma_k
                display("Writing maps", done, len(every))
            for start in range(0, len(every) if self.draws else 0, at_once):
                some = every[start : start + at_once]
                for draw, skies_k in enumerate(model.draws(some, self.draws, self.seed)):
                    for frequency_mhz, sky_k in zip(some, np.atleast_2d(skies_k), strict=True):
                        sky_k += cmb_k(frequency_mhz, included=self.include_cmb)
                        self._write(frequency_mhz, {"TEMPERATURE": sky_k}, draw)
                    display("Drawing skies", start * self.draws + (draw + 1) * len(some), len(every) * self.draws)
        if skyh5:
            skies_k, sigmas_k = np.stack(list(kept.values()), axis=1)
            creator = origin_cards("predict")["CREATOR"][0]
            history = f"Made by {creator}. The CMB is {'included' if self.include_cmb else 'not included'}."
            path = self.out / f"sky{self.suffix}.skyh5"
            write_skyh5(path, every, skies_k, sigmas_k if model.has_errors else None, history)
        return {frequency_mhz: kept[frequency_mhz] for frequency_mhz in plotted}


def _write_spectra(out: Path, seen: xr.Dataset) -> None:
    write_csv(out / "instrument.csv", seen[["temperature_k", "sigma_k"]].to_dataframe().reset_index())
    with atomic_path(out / "instrument.nc") as temporary:
        temporary.write_bytes(seen.to_netcdf(engine="h5netcdf"))


def _write_figures(
    out: Path, plotted: dict[float, tuple[Floats, Floats]], maps: _Maps, seen: xr.Dataset | None, doubts: str | None
) -> None:
    from skyrecal.figures.prediction import instrument_figure, sky_figure
    from skyrecal.figures.style import figure_style, mark_doubts, save_figure

    with figure_style():
        figures = {f"sky{maps.suffix}": sky_figure(plotted, maps.include_cmb)} if plotted else {}
        figures |= {} if seen is None else {"instrument": instrument_figure(seen)}
        for name, figure in figures.items():
            mark_doubts(figure, [doubts] if doubts else [])
            save_figure(figure, out / f"{name}.png")
