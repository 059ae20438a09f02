"""The tables that compare the fits of the variants."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.io.posterior import open_posterior, recorded
from skyrecal.sky.zones import SURVEY_NAMES

# corrected = scale x map + zero, from arXiv:2504.04503
PUBLISHED = {"fit": "Carter et al. 2025", "scale": 1.029, "scale_sd": 0.003, "zero_k": 0.91, "zero_k_sd": 0.05}


def _summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def comparison_table(folders: list[Path]) -> pd.DataFrame:
    """Means over the map. The log evidence is given against the first fit, for fits of the same data."""
    rows, first = [], _summary(folders[0])
    for folder in folders:
        summary = _summary(folder)
        row: dict[str, Any] = {"fit": folder.name}
        for name in ("scale", "zero_k", "gain", "offset_k"):
            row |= {name: summary["whole_map"][name]["mean"], f"{name}_sd": summary["whole_map"][name]["sd"]}
        same_data = summary["chi_square"].keys() == first["chi_square"].keys()
        row["log_evidence"] = summary["log_evidence"] - first["log_evidence"] if same_data else np.nan
        rows.append(row | {"converged": summary["converged"]})
    return pd.DataFrame([*rows, PUBLISHED])


def chi_square_table(folders: list[Path]) -> pd.DataFrame:
    """With the fitted noise beside it, since a fitted noise makes any chi-square good."""
    rows = []
    for folder in folders:
        fitted = pd.read_csv(folder / "parameters.csv").set_index(["parameter", "label"])["mean"]
        for name, check in _summary(folder)["chi_square"].items():
            levels = {
                key: fitted.get((key, name))
                for key in ("noise_scale", "model_error_fraction", "reference_scale", "zero_level_k")
            }
            rows.append({"fit": folder.name, "data_set": name, **check, **levels})
    return pd.DataFrame(rows)


def survey_table(folder: Path) -> pd.DataFrame:
    """The mean gain of each of the survey's seven zones."""
    tree = open_posterior(folder)
    gain, zones = tree["posterior"]["gain"].to_numpy(), pd.read_csv(folder / "zones.csv")
    survey = zones["zone"] // recorded(tree, "settings")["gain"]["subzones"]
    rows = []
    for number, own in zones.groupby(survey):
        draws = np.average(gain[..., own.index], axis=-1, weights=own["n_pixels"])
        rows.append(
            {
                "zone": SURVEY_NAMES[number],
                "gain": draws.mean(),
                "gain_sd": draws.std(),
                "prior_dominated_subzones": own["prior_dominated"].sum(),
            }
        )
    return pd.DataFrame(rows)
