"""What a fit's results depend on: its settings, its inputs and the code."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from skyrecal.analysis.load import Analysis
from skyrecal.analysis.ownership import twelve_digits
from skyrecal.fingerprint import code_hash, package_versions


def checkpoint_origin(analysis: Analysis) -> dict[str, str]:
    parts = {
        "settings": analysis.settings,
        "inputs": [analysis.checksums, analysis.about_start.get("fit_id")],
        "code": [code_hash("analysis.load", "inference.infer"), package_versions()],
    }
    return {name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest() for name, part in parts.items()}


def fit_id(analysis: Analysis, *more: object) -> int:
    """The number that every result carries. It is equal only for equal settings, inputs and code, and `more`."""
    return twelve_digits(hashlib.sha256(json.dumps([checkpoint_origin(analysis), *more]).encode()).hexdigest())


def provenance(analysis: Analysis, out: Path) -> dict[str, Any]:
    """The analysis file is recorded twice: the results may later move with it, or without it."""
    source = analysis.file.absolute()
    return {
        "fit_id": fit_id(analysis),
        "analysis_file": [os.path.relpath(source.parent.resolve() / source.name, out.resolve()), str(source)],
        "settings": analysis.settings,
        "checksums": analysis.checksums,
        "versions": package_versions(),
    }
