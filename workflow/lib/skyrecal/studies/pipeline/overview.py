"""The tables that say what was run: the scenarios and the provenance."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from skyrecal.simulate.scenario import Scenario
from skyrecal.versions import package_versions


def scenario_table(scenarios: Mapping[str, Scenario], draws: int) -> pd.DataFrame:
    """The paper's Table 1, with every dash filled in, and the cases that it leaves out."""
    return pd.DataFrame(
        {
            "scenario": name,
            "fwhm_deg": scenario.fwhm_deg,
            "reference_noise_mk": "radiometer" if scenario.radiometer else 1000 * scenario.reference_noise_k,
            "assumed_target_noise_mk": 1000 * scenario.stated_target_noise_k,
            "true_target_noise_mk": 1000 * scenario.target_noise_k,
            "n_samples": draws,
            "channels": scenario.channels,
            "reference_nside": scenario.reference_nside,
            "min_declination_deg": scenario.min_declination_deg,
            "spectral_index": "zones" if scenario.varies_index else "fixed",
        }
        for name, scenario in scenarios.items()
    )


def provenance_table(settings: Mapping[str, Any], files: Sequence[str], fit_code: str) -> pd.DataFrame:
    """Settings, checksums and software. Each fit's posterior.nc holds its own record too."""
    facts = {str(key): str(value) for key, value in pd.json_normalize(dict(settings)).iloc[0].items()}
    facts |= {f"sha256 of {path}": hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in files}
    facts |= {"hash of the fitting code": fit_code} | package_versions("snakemake", "pygdsm", "matplotlib")
    return pd.DataFrame(facts.items(), columns=["item", "value"])
