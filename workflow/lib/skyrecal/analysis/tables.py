"""A fit's draws, reduced to tables."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.arrays import Floats, Ints
from skyrecal.checks.data_fits import Outlier
from skyrecal.data.pixels import valid_pixels
from skyrecal.data.problem import Problem, Zones
from skyrecal.inference.result import Draws, Result
from skyrecal.paper.diagnostics import effective_sample_size, r_hat
from skyrecal.products.variables import is_tabulated

PRIOR_DOMINATED_FRACTION = 0.5
_PARAMETER_COLUMNS = ["parameter", "label", "mean", "sd", "ess", "r_hat"]


def parameter_table(result: Draws) -> pd.DataFrame:
    """A row for each quantity that was drawn, but for the sky."""
    tables = []
    for name, draws in result.draws.items():
        if is_tabulated(name):
            mean, deviation = _moments(draws)
            labels = result.labels(name).astype(object)
            columns: dict[str, object] = {"parameter": name, "label": labels, "mean": mean, "sd": deviation}
            if result.has_chains or draws[..., 0].size == 1:
                columns |= {"ess": effective_sample_size(draws), "r_hat": r_hat(draws)}
            else:
                columns |= {"ess": float(draws[..., 0].size), "r_hat": 1.0}
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_PARAMETER_COLUMNS)


def _zone_table(problem: Problem, result: Result, parameters: pd.DataFrame) -> pd.DataFrame:
    gains = parameters[parameters["parameter"] == "gain"].reset_index()
    scale, zero_k = map(_moments, _scale_and_zero(result))
    return pd.DataFrame(
        {
            "zone": gains["label"],
            "n_pixels": _pixel_counts(problem, problem.gain.zones),
            "gain_mean": gains["mean"],
            "gain_sd": gains["sd"],
            "ess": gains["ess"],
            "r_hat": gains["r_hat"],
            "prior_fraction": result.prior_fraction,
            "prior_dominated": result.prior_fraction > PRIOR_DOMINATED_FRACTION,
            "scale_mean": scale[0],
            "scale_sd": scale[1],
            "zero_mean_k": zero_k[0],
            "zero_sd_k": zero_k[1],
        }
    )


def fit_tables(problem: Problem, result: Draws, parameters: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By the names of their files."""
    outliers = pd.DataFrame(map(asdict, result.findings.outliers), columns=[own.name for own in fields(Outlier)])
    tables = {
        "parameters.csv": parameters[~parameters["parameter"].isin(["gain", "offset_k"])],
        "outliers.csv": outliers.astype({"row": "Int64"}),
        **_monopole_tables(result),
    }
    if isinstance(result, Result):
        offsets = parameters[parameters["parameter"] == "offset_k"].drop(columns="parameter")
        tables["offsets.csv"] = offsets.rename(columns={"label": "zone", "mean": "offset_mean_k", "sd": "offset_sd_k"})
        tables["zones.csv"] = _zone_table(problem, result, parameters)
    return tables


def _monopole_tables(result: Draws) -> dict[str, pd.DataFrame]:
    """Its spectrum, and its covariance with a row for each pair of frequencies."""
    if (draws := result.draws.get("monopole_k")) is None:
        return {}
    frequency_mhz = result.labels("monopole_k")
    mean_k, sigma_k = _moments(draws)
    steps_k = (draws - mean_k).reshape(-1, len(mean_k))
    covariance = steps_k.T @ steps_k / (len(steps_k) - 1 or np.nan)
    first_mhz, second_mhz = (axis.ravel() for axis in np.meshgrid(frequency_mhz, frequency_mhz, indexing="ij"))
    pairs = {"frequency_mhz": first_mhz, "other_frequency_mhz": second_mhz, "covariance_k2": covariance.ravel()}
    return {
        "monopole.csv": pd.DataFrame({"frequency_mhz": frequency_mhz, "temperature_k": mean_k, "sigma_k": sigma_k}),
        "monopole_covariance.csv": pd.DataFrame(pairs),
    }


def effect_sizes(result: Draws, parameters: pd.DataFrame) -> dict[str, Any]:
    """The mean and the error of each effect, by variable and by label."""
    by_name = parameters.set_index("label").groupby("parameter")
    return {name: by_name.get_group(name)[["mean", "sd"]].to_dict("index") for name in result.effect_names}


def whole_map(problem: Problem, result: Result) -> dict[str, dict[str, float]]:
    """Averages over the valid pixels, taken draw by draw so that the errors keep the zones' correlations."""
    area = _areas(problem, problem.gain.zones)
    scale, zero_k = _scale_and_zero(result)
    by_zone = {"gain": result.draws["gain"], "scale": scale, "zero_k": zero_k, "offset_k": result.zone_offset_k}
    averages = {name: draws @ area for name, draws in by_zone.items()}
    return {
        name: dict(zip(("mean", "sd"), map(float, _moments(draws)), strict=True)) for name, draws in averages.items()
    }


def mostly_prior(problem: Problem, averages: dict[str, dict[str, float]]) -> list[str]:
    """Which of the whole map's gain and offset take over half of their precision from their priors."""
    gain = problem.gain

    def share_of_variance(zones: Zones) -> float:
        """What is left, in their mean by area, of the variance of independent zones."""
        return float(np.sum(_areas(problem, zones) ** 2))

    share = share_of_variance(gain.zones) if gain.harmonic_lmax is None else (gain.harmonic_lmax + 1) ** -2
    prior_variances = {"gain": share * (gain.prior_sigma or np.inf) ** 2 + gain.common_sigma**2}
    if problem.offset:
        prior_variances["offset_k"] = share_of_variance(problem.offset.zones) * problem.offset.prior_sigma_k**2
    return [
        name
        for name, variance in prior_variances.items()
        if averages[name]["sd"] ** 2 > PRIOR_DOMINATED_FRACTION * variance
    ]


def _moments(draws: Floats) -> tuple[Floats, Floats]:
    mean = draws.mean(axis=(0, 1))
    single = draws.shape[0] * draws.shape[1] == 1
    return mean, np.full_like(mean, np.nan) if single else draws.std(axis=(0, 1), ddof=1)


def _pixel_counts(problem: Problem, zones: Zones) -> Ints:
    return np.bincount(zones.index[valid_pixels(problem)], minlength=len(zones.labels))


def _areas(problem: Problem, zones: Zones) -> Floats:
    counts = _pixel_counts(problem, zones)
    return counts / counts.sum()


def _scale_and_zero(result: Result) -> tuple[Floats, Floats]:
    """Draws of corrected = scale * map + zero."""
    scale = 1 / result.draws["gain"]
    return scale, 0.0 - scale * result.zone_offset_k  # 0.0 - x, unlike -x, never prints as -0
