"""Fits of the same data, ranked by their evidence."""

from pathlib import Path

import numpy as np
import pandas as pd

from skyrecal.analysis.migration import open_summary
from skyrecal.errors import InputError


def compare(*fits: str | Path) -> pd.DataFrame:
    """Rank the folders of finished fits, the best first. `difference` is a log evidence less the best one.

    Raises InputError if the fits saw different data, or if one has no evidence or an improper prior.
    """
    if len(fits) < 2:
        raise InputError("compare needs the folders of at least two fits.")
    table = pd.DataFrame([_row(Path(fit)) for fit in fits])
    other = table["fit"][table["data_fingerprint"] != table["data_fingerprint"][0]]
    if len(other):
        raise InputError(
            f"{fits[0]} and {other.iloc[0]} fit different data, so their evidences cannot be compared. "
            "Keep the target, the references, the masks and the resolution the same, and vary the model."
        )
    table = table.sort_values("log_evidence", ascending=False, kind="stable", ignore_index=True)
    table["difference"] = table["log_evidence"] - table["log_evidence"][0]
    table["difference_error"] = np.where(table.index == 0, 0.0, np.hypot(table["error"], table["error"][0]))
    return table[["fit", "log_evidence", "error", "difference", "difference_error", "converged", "warnings"]]


def _row(fit: Path) -> dict[str, object]:
    path = fit / "summary.json"
    try:
        summary = open_summary(fit)
        row = {name: summary[name] for name in ("log_evidence", "data_fingerprint", "converged")}
        row |= {"fit": str(fit), "error": summary["log_evidence_error"], "warnings": len(summary["warnings"])}
        improper = summary["improper_priors"]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the --out folders of finished fits.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is not a summary that `skyrecal fit` wrote.") from error
    if improper:
        raise InputError(
            f"{fit}: an improper prior ({', '.join(improper)}) leaves its evidence arbitrary, so it "
            "cannot be compared. Give that prior a finite width and fit again."
        )
    if row["log_evidence"] is None or row["error"] is None:
        raise InputError(f"{fit}: has no evidence. That needs a `target`, and a full run of sampler.method: collapsed.")
    return row
