"""Finished fits beside the truth of their mocks: what every table and figure reads."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
import pandas as pd

from skyrecal.analysis.migration import open_summary
from skyrecal.arrays import Arrays, Bools, Floats, Ints
from skyrecal.io.posterior import open_posterior
from skyrecal.simulate.mock import Truth, ZoneMaps
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ, Scenario
from skyrecal.sky.pixels import declination_deg
from skyrecal.studies.paper.mock_files import read_column, read_true_sky, read_truth, read_zones
from skyrecal.studies.pipeline import layout
from skyrecal.studies.pipeline.layout import RunKey

PAPER_PRIOR_WIDTH = 0.1


@dataclass(frozen=True)
class Run:
    """One fit. Maps are read each time that they are asked for, so that many runs fit in memory."""

    key: RunKey
    scenario: Scenario
    truth: Truth
    pixels: dict[str, list[int]]

    def _file(self, name: str) -> Path:
        return Path(self.key.path(layout.FIT), name)

    def fitted_map(self, column: str) -> Floats:
        return read_column(self._file("recalibrated.fits"), column)

    def observed_k(self) -> Floats:
        return read_column(self.key.path(layout.TARGET))

    def sky_error_k(self) -> Floats:
        return self.fitted_map("TEMPERATURE") - self.truth.sky_k

    def zone_sky_error_k(self) -> Floats:
        """The sky's error averaged over each gain zone."""
        sums_k = np.bincount(self.truth.zones.gain, self.sky_error_k())
        return sums_k[self.zones["zone"]] / self.zones["n_pixels"].to_numpy()

    def improvement(self) -> Floats:
        """The paper's prior width over the posterior's. The same yardstick serves for any prior."""
        return PAPER_PRIOR_WIDTH * self.truth.sky_k / self.fitted_map("SIGMA")

    def unseen(self) -> Bools:
        """The pixels at declinations that the references do not cover."""
        limit_deg = self.scenario.min_declination_deg
        declination = declination_deg(hp.npix2nside(self.truth.sky_k.size), "G")
        return declination <= (-np.inf if limit_deg is None else limit_deg)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return open_summary(self.key.path(layout.FIT))

    @cached_property
    def zones(self) -> pd.DataFrame:
        return pd.read_csv(self._file("zones.csv"))

    @property
    def true_gains(self) -> Floats:
        return self.truth.gains[self.zones["zone"]]

    @property
    def gain_error(self) -> Floats:
        return self.zones["gain_mean"].to_numpy() - self.true_gains

    @cached_property
    def _posterior(self) -> Arrays:
        group = open_posterior(self._file("posterior.nc"))["posterior"]
        return {name: group[name].to_numpy() for name in ("gain", "index", "sky_k", "pixel") if name in group}

    def sky_draws_k(self, pixel_set: str) -> Floats:
        """(chain, draw, pixel) for "sample", "strip" or "sed"."""
        return self._posterior["sky_k"][..., np.searchsorted(self._posterior["pixel"], self.pixels[pixel_set])]

    @property
    def draws(self) -> dict[str, Floats]:
        """(chain, draw, n) for "sky" (the random sample of pixels), "gain" and, if it is fitted, "index"."""
        names = ("gain", "index") if self.scenario.varies_index else ("gain",)
        return {"sky": self.sky_draws_k("sample")} | {name: self._posterior[name] for name in names}

    @property
    def n_draws(self) -> int:
        return self._posterior["gain"][..., 0].size

    def pixel_draws(self, pixel_set: str) -> dict[str, Floats]:
        """(draw, pixel), chains pooled: the sky, and the gain and index of the zone that each pixel is in."""
        pixels, zones = self.pixels[pixel_set], self.truth.zones
        columns: dict[str, Ints] = {
            "gain": np.searchsorted(self.zones["zone"].to_numpy(), zones.gain[pixels]),
            "index": zones.spectral[pixels],
        }
        draws = {"sky": self.sky_draws_k(pixel_set)}
        draws |= {name: self._posterior[name][..., column] for name, column in columns.items()}
        return {name: values.reshape(-1, len(pixels)) for name, values in draws.items()}

    def spectra_k(self, frequencies_mhz: Floats) -> tuple[Floats, Floats]:
        """At the SED pixels: draws (draw, pixel, frequency) and the truth (pixel, frequency)."""
        ratios = frequencies_mhz / TARGET_FREQUENCY_MHZ
        draws, pixels = self.pixel_draws("sed"), self.pixels["sed"]
        true_k = self.truth.sky_k[pixels, None] * ratios ** self.truth.index_map[pixels, None]
        return draws["sky"][..., None] * ratios ** draws["index"][..., None], true_k


@dataclass(frozen=True)
class Study:
    """The scenarios and fits that one job was given."""

    sky_name: str
    sky_k: Floats
    zones: ZoneMaps
    scenarios: dict[str, Scenario]
    keys: list[RunKey]
    pixels: dict[str, list[int]]

    @property
    def nside(self) -> int:
        return hp.npix2nside(self.sky_k.size)

    def truth(self, scenario: str) -> Truth:
        return read_truth(scenario, self.sky_k, self.zones)

    @cached_property
    def runs(self) -> list[Run]:
        return [Run(key, self.scenarios[key.scenario], self.truth(key.scenario), self.pixels) for key in self.keys]


def load_study(scenarios: Mapping[str, dict[str, Any]], runs: Iterable[Iterable[str]]) -> Study:
    """From the plain values in a job's params."""
    return Study(
        sky_name=Path(layout.SKY_NAME).read_text(encoding="utf-8").strip(),
        sky_k=read_true_sky(),
        zones=read_zones(),
        scenarios={name: Scenario(**settings) for name, settings in scenarios.items()},
        keys=[RunKey(*run) for run in runs],
        pixels=json.loads(Path(layout.PIXELS).read_text()),
    )
