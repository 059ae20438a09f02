"""The mean correction under each model and without each reference, against its published error."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.sky.pixels import nside_of
from skyrecal.sky.zones import SURVEY_NAMES, survey_zones
from skyrecal.studies.haslam.correction import (
    Correction,
    left_out_shifts,
    mean_correction,
    read_refit,
    systematic_covariance,
)

# Each quantity from (scale, zero). The last two are the corrected over the observed temperature, at 25 and 100 K.
QUANTITIES = {"scale": (1, 0), "zero_k": (0, 1), "ratio_at_25_k": (1, 1 / 25), "ratio_at_100_k": (1, 1 / 100)}
_WEIGHTS = np.array(list(QUANTITIES.values()))
CARTER = np.array([1.029, 0.91]), np.diag([0.003, 0.05]) ** 2  # arXiv:2504.04503


def _summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def _sd(covariance: Floats) -> Floats:
    return np.sqrt((_WEIGHTS @ covariance * _WEIGHTS).sum(axis=1))


def _row(name: str, mean: Floats, covariance: Floats) -> dict[str, Any]:
    row: dict[str, Any] = {"fit": name}
    for quantity, value, sd in zip(QUANTITIES, _WEIGHTS @ mean, _sd(covariance), strict=True):
        row |= {quantity: value, f"{quantity}_sd": sd}
    return row


def _published(fits: list[Path], check: Path | None) -> tuple[Floats, Floats]:
    draws = mean_correction(fits[0])
    return draws.mean(axis=1), np.cov(draws) + systematic_covariance(fits, check)


def _largest_shift(shift: Floats, covariance: Floats) -> float:
    return float(np.max(abs(_WEIGHTS @ shift) / _sd(covariance)))


def comparison_table(fits: list[Path], check: Path | None = None) -> pd.DataFrame:
    """The published correction, the full fit's, each quick fit's, and Carter et al.'s.

    The full fit comes first. Evidences are against the first quick fit, which is of the same model.
    """
    centre, covariance = _published(fits, check)
    rows, refits = [_row("published", centre, covariance)], {fit: read_refit(fit) for fit in fits[1:]}
    for fit in fits:
        draws = mean_correction(fit)
        row = _row(fit.stem + " (quick)" * (fit in refits), draws.mean(axis=1), np.cov(draws))
        row["shift_in_published_sd"] = _largest_shift(draws.mean(axis=1) - centre, covariance)
        if fit in refits:
            row["log_evidence"] = refits[fit]["log_evidence"] - refits[fits[1]]["log_evidence"]
        rows.append(row | {"converged": bool(refits[fit]["settled"]) if fit in refits else _summary(fit)["converged"]})
    return pd.DataFrame([*rows, _row("Carter et al. 2025", *CARTER)])


def left_out_table(fits: list[Path], check: Path) -> pd.DataFrame:
    """The shifts are the largest among the quantities."""
    table, covariance = pd.read_csv(check / "leave_one_out.csv"), _published(fits, check)[1]
    shifts = left_out_shifts(fits[0], check)
    return table[["reference", "n_data", "chi_square", "p_value"]].assign(
        scale_shift=shifts[:, 0],
        zero_shift_k=shifts[:, 1],
        ratio_shift_at_25_k=shifts @ QUANTITIES["ratio_at_25_k"],
        shift_in_published_sd=[_largest_shift(shift, covariance) for shift in shifts],
        shift_in_baseline_sd=[_largest_shift(shift, np.cov(mean_correction(fits[0]))) for shift in shifts],
    )


def chi_square_table(folder: Path) -> pd.DataFrame:
    """With the fitted errors beside it, since those can make any chi-square good."""
    fitted = pd.read_csv(folder / "parameters.csv").set_index(["parameter", "label"])["mean"]
    keys = ("correlated_error_rms", "reference_scale", "zero_level_k", "beam_stretch")
    return pd.DataFrame(
        {"data_set": name, **check, **{key: fitted.get((key, name)) for key in keys}}
        for name, check in _summary(folder)["chi_square"].items()
    )


def survey_table(correction: Correction) -> pd.DataFrame:
    """The mean gain in each of the survey's seven zones, and over that of the whole sky."""
    zones, gain = survey_zones(nside_of(correction.survey_k), correction.frame, 1), 1 / correction.scale
    rows = []
    for number, name in enumerate(SURVEY_NAMES):
        own = gain[:, zones == number].mean(axis=1)
        relative = own / gain.mean(axis=1)
        rows.append((name, own.mean(), own.std(), relative.mean(), relative.std()))
    return pd.DataFrame(rows, columns=["zone", "gain", "gain_sd", "relative_gain", "relative_gain_sd"])
