"""The table that says what was run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from skyrecal.fingerprint import checksum, package_versions


def provenance_table(settings: Mapping[str, Any], files: Sequence[str], fit_code: str) -> pd.DataFrame:
    """Settings, checksums and software. Each fit's posterior.nc holds its own record too."""
    facts = {str(key): str(value) for key, value in pd.json_normalize(dict(settings)).iloc[0].items()}
    facts |= {f"sha256 of {path}": checksum(Path(path)) for path in files}
    facts |= {"hash of the fitting code": fit_code} | package_versions("snakemake", "pygdsm", "matplotlib")
    return pd.DataFrame(facts.items(), columns=["item", "value"])
