"""Why a finished fit is not to be trusted, from its summary, in words short enough for a table or a figure."""

from collections.abc import Mapping
from typing import Any

UNCONVERGED = "NOT converged"
MISFIT = "model does NOT fit"


def doubts(summary: Mapping[str, Any]) -> list[str]:
    fits = summary.get("model_fits")
    if fits is None:  # the first release wrote only its chi-squares, and warned at this p-value
        fits = all((fit["p_value"] or 0) >= 1e-4 for fit in summary["chi_square"].values())
    return [MISFIT] * (not fits) + [UNCONVERGED] * (not summary["converged"])


def verdict(summary: Mapping[str, Any]) -> str:
    return "; ".join(doubts(summary)) or "converged"
