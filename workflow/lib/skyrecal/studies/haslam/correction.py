"""A fit's correction, corrected = scale x map + zero, and the published maps whose errors hold the spread of fits."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.analysis.load import load_analysis
from skyrecal.arrays import Arrays, Floats, unprefixed
from skyrecal.data.problem import Problem
from skyrecal.effects.target_sidelobes import TargetSidelobes
from skyrecal.io.maps import SkyMap, origin_cards, read_map, write_map
from skyrecal.io.posterior import group_arrays, open_posterior
from skyrecal.results.skies import calibration, flat_draws
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import nside_of, regrade

_MAP_DRAWS = 400


@dataclass(frozen=True)
class Correction:
    """Draws of a fit's maps, with shape (draw, pixel)."""

    survey_k: Floats  # as the fit saw it
    scale: Floats
    zero_k: Floats
    frame: Frame
    sidelobes: Floats | float = 0.0  # the zero holds this share of the scaled survey itself

    @property
    def corrected_k(self) -> Floats:
        return self.scale * self.survey_k + self.zero_k


@cache
def _problem(analysis_file: Path) -> Problem:
    return load_analysis(analysis_file).problem


def read_refit(path: Path) -> Arrays:
    with np.load(path) as stored:
        return dict(stored)


def read_correction(fit: Path, *, every_draw: bool = False) -> Correction:
    """In every pixel for some draws, or in some pixels for every draw.

    `fit` is a full fit's folder, or the file of a quick one. Its analysis file lies beside it.
    """
    problem = _problem(fit.with_suffix(".yaml"))
    survey_k = problem.target.temperature_k
    draws = (
        flat_draws(group_arrays(open_posterior(fit), "posterior"))
        if fit.is_dir()
        else unprefixed("draws.", read_refit(fit))
    )
    pixels = np.arange(0, len(survey_k), 1 + 2 * (len(survey_k) // 6000) * every_draw)
    which = slice(None, None, 1 if every_draw else max(1, len(next(iter(draws.values()))) // _MAP_DRAWS))
    signal = calibration(problem, draws, which, pixels)
    scale, zero_k = (np.divide(top, signal.gain, dtype=np.float32) for top in (1, -signal.offset_k))
    sidelobes = draws[TargetSidelobes.name][which].sum(axis=1, keepdims=True) if problem.target.sidelobe_sigma else 0.0
    return Correction(survey_k[pixels], scale, zero_k, problem.target.frame, sidelobes)


@cache
def mean_correction(fit: Path) -> Floats:
    """Draws of the scale and the zero, averaged over the sky, with shape (2, draw)."""
    correction = read_correction(fit, every_draw=True)
    valid = np.isfinite(correction.survey_k)
    return np.array([own[:, valid].mean(axis=1, dtype=float) for own in (correction.scale, correction.zero_k)])


def left_out_shifts(baseline: Path, check: Path) -> Floats:
    """The change in the mean (scale, zero) without each reference. It is NaN where there is then no fit."""
    table, (scale, zero_k) = pd.read_csv(check / "leave_one_out.csv"), mean_correction(baseline).mean(axis=1)
    gain, offset_k = 1 / scale + table["mean_gain_shift"], table["mean_offset_shift_k"] - zero_k / scale
    return np.column_stack([1 / gain - scale, -offset_k / gain - zero_k])


def systematic_covariance(fits: list[Path], check: Path | None) -> Floats:
    """Half of each shift from the first fit, under another model or without a reference, added in quadrature."""
    means = np.array([mean_correction(fit).mean(axis=1) for fit in fits])
    halves = np.vstack([means - means[0], *([left_out_shifts(fits[0], check)] if check else [])]) / 2
    return np.nan_to_num(halves).T @ np.nan_to_num(halves)


def read_survey(target: dict[str, Any]) -> SkyMap:
    """At its full resolution."""
    keys = {key: target[key] for key in ("unit", "frame", "ordering", "column", "blank") if key in target}
    return read_map(target["file"], frequency_mhz=target["frequency_mhz"], includes_cmb=target["includes_cmb"], **keys)


def published_maps(correction: Correction, systematic: Floats) -> dict[str, Floats]:
    """The survey's own share of the zero moves into the scale, or it would leave rings on a finer map."""
    moved = correction.scale.astype(float) * correction.sidelobes
    scale = correction.scale + moved
    zero_k = correction.zero_k - moved * correction.survey_k
    covariance_k = (scale * zero_k).mean(axis=0) - scale.mean(axis=0) * zero_k.mean(axis=0)
    return {
        "SCALE": scale.mean(axis=0),
        "ZERO": zero_k.mean(axis=0),
        "SCALE_SIGMA": np.sqrt(scale.var(axis=0) + systematic[0, 0]),
        "ZERO_SIGMA": np.sqrt(zero_k.var(axis=0) + systematic[1, 1]),
        "COVARIANCE": covariance_k + systematic[0, 1],
    }


def corrected_survey(survey_k: Floats, maps: dict[str, Floats]) -> dict[str, Floats]:
    """SIGMA is the error of the calibration, without the survey's own noise."""
    fine = {name: regrade(values, nside_of(survey_k)) for name, values in maps.items()}
    variance = (fine["SCALE_SIGMA"] * survey_k) ** 2 + 2 * fine["COVARIANCE"] * survey_k + fine["ZERO_SIGMA"] ** 2
    return {"TEMPERATURE": fine["SCALE"] * survey_k + fine["ZERO"], "SIGMA": np.sqrt(variance)}


def write_maps(path: str | Path, maps: dict[str, Floats], frame: Frame, target: dict[str, Any]) -> None:
    units = {name: "K" for name in maps if not name.startswith("SCALE")}
    header = origin_cards("examples/haslam", target["frequency_mhz"], target["includes_cmb"])
    write_map(path, maps, frame=frame, units=units, header=header)
