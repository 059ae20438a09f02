"""What summary.json holds, with the verdict on a fit's chains."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.analysis.load import Analysis
from skyrecal.analysis.tables import effect_sizes, mostly_prior, whole_map
from skyrecal.data.problem import Problem
from skyrecal.inference.night import Night
from skyrecal.inference.result import Draws, Result
from skyrecal.paper.diagnostics import FEWEST_DRAWS
from skyrecal.products.correction import mean_correction

# The worst of many quantities is judged, so the usual R-hat limit of 1.01 would fail good chains: with two
# chains of 200 independent draws, one of 70 zones nearly always exceeds it by chance.
LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100
Summary = dict[str, Any]


@dataclass(frozen=True)
class Verdict:
    min_ess: float
    max_r_hat: float
    warning: str | None  # None if the chains converged


def judge(judged: pd.DataFrame) -> Verdict:
    """Judge a table with a row per quantity, and the columns parameter, label, ess and r_hat."""
    if judged[["ess", "r_hat"]].isna().any(axis=None):
        reason = f"they have fewer than {FEWEST_DRAWS} draws, or draws that are not finite"
        return Verdict(np.nan, np.nan, _warning([reason]))
    slowest = judged.iloc[judged["ess"].argmin()]
    widest = judged.iloc[judged["r_hat"].argmax()]
    reasons = []
    if slowest["ess"] < SMALLEST_ESS:
        reasons.append(f"the ESS of {_name(slowest)} is {slowest['ess']:.0f}, below {SMALLEST_ESS}")
    if widest["r_hat"] > LARGEST_R_HAT:
        reasons.append(f"the R-hat of {_name(widest)} is {widest['r_hat']:.3f}, above {LARGEST_R_HAT}")
    return Verdict(float(slowest["ess"]), float(widest["r_hat"]), _warning(reasons) if reasons else None)


def judge_fit(result: Draws, parameters: pd.DataFrame, count: int) -> Verdict:
    """`parameters` is the fit's table, and `count` the number of its draws."""
    if result.has_chains:
        return judge(parameters)
    too_few = f"{count} draws are too few to give the errors, which needs {SMALLEST_ESS}. Raise sampler.draws."
    return Verdict(count, 1.0, too_few if count < SMALLEST_ESS else None)


def _name(row: pd.Series) -> str:
    return f"{row['parameter']}[{row['label']}]"


def _warning(reasons: list[str]) -> str:
    return f"The chains have not converged: {'; '.join(reasons)}. Do not trust the errors. Raise sampler.draws."


def summarise(analysis: Analysis, result: Draws, parameters: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> Summary:
    options = analysis.options
    chains, draws = (1, 1) if options.maximum_only else (options.chains, options.draws)
    findings = result.findings
    verdict = judge_fit(result, parameters, chains * draws)
    converged = verdict.warning is None and findings.settled
    warnings = [*analysis.warnings, *findings.misfits, *findings.cautions]
    notes = [*analysis.notes, *findings.notes]
    if options.maximum_only:
        notes.append("This is the maximum a posteriori solution alone: it has no errors, and no chains to judge.")
    elif verdict.warning:
        warnings.append(verdict.warning)
    summary = {
        "trusted": converged and not findings.misfits,
        "converged": converged,
        "settled": findings.settled,
        "model_fits": not findings.misfits,
        "diagnosis": [asdict(suspect) for suspect in findings.diagnosis],
        "assumes": [asdict(assumption) for assumption in findings.assumes],
        "warnings": warnings,
        "notes": notes,
        "min_ess": verdict.min_ess,
        "max_r_hat": verdict.max_r_hat,
        "sampling_seconds": result.sampling_seconds,
        "chi_square": {
            fit.name: {"chi_square": fit.chi_square, "n_data": fit.n_data, "p_value": fit.p_value}
            for fit in findings.data_sets
        },
        "effects": effect_sizes(result, parameters),
        "conflicts": [asdict(conflict) for conflict in findings.conflicts],
        "sampler": {
            **result.statistics,
            "method": options.method,
            "chains": chains,
            "draws": draws,
            "maximum_only": options.maximum_only,
        },
        **evidence_record(result),
    }
    if isinstance(result, Result):
        summary |= _of_target(analysis.problem, result, tables["zones.csv"], notes)
    elif isinstance(result, Night) and analysis.problem.start:
        summary["agreement"] = {name: asdict(own) for name, own in result.agreements.items()}
        summary["added"] = result.added
        summary["whole_map"] = mean_correction(result.sky_terms)
        summary["whole_map_before"] = mean_correction(analysis.problem.start)
    return strict_json(summary)


def _of_target(problem: Problem, result: Result, zones: pd.DataFrame, notes: list[str]) -> Summary:
    if dominated := zones.loc[zones["prior_dominated"], "zone"].tolist():
        notes.append(
            f"{len(dominated)} of {len(zones)} gains are prior-dominated: the data say less about them than "
            "gain.prior_sigma does. zones.csv marks them."
        )
    averages = whole_map(problem, result)
    return {
        "min_gain_ess": zones["ess"].min(),
        "whole_map": averages,
        "mostly_prior": mostly_prior(problem, averages),
        "n_zones": len(zones),
        "gain_range": [zones["gain_mean"].min(), zones["gain_mean"].max()],
        "median_gain_sd": np.median(zones["gain_sd"]),
        "prior_dominated_zones": dominated,
        **({"spectral_index_frequency_mhz": result.index_map.frequency_mhz} if result.index_map else {}),
    }


def evidence_record(result: Draws) -> Summary:
    evidence = result.evidence if isinstance(result, Result) else None
    return {
        "log_evidence": evidence and evidence.log_evidence,
        "log_evidence_error": evidence and evidence.error,
        "improper_priors": evidence.improper_priors if evidence else [],
        "data_fingerprint": evidence and evidence.data_fingerprint,
    }


def strict_json(value: Any) -> Any:
    """Plain Python values, with None for the NaNs and infinities that JSON lacks."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
