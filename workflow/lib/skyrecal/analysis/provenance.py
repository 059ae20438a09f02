"""What a fit's results depend on: its settings, its inputs and the code."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from skyrecal.analysis.load import Analysis
from skyrecal.fingerprint import code_hash
from skyrecal.versions import package_versions


def checkpoint_origin(analysis: Analysis) -> dict[str, str]:
    parts = {
        "settings": analysis.settings,
        "inputs": analysis.checksums,
        "code": [code_hash("analysis.load", "results.infer"), package_versions()],
    }
    return {name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest() for name, part in parts.items()}


def provenance(analysis: Analysis, analysis_file: Path, out: Path) -> dict[str, Any]:
    """The analysis file is recorded twice: the results may later move with it, or without it."""
    source = analysis_file.absolute()
    return {
        "analysis_file": [os.path.relpath(source.parent.resolve() / source.name, out.resolve()), str(source)],
        "settings": analysis.settings,
        "checksums": analysis.checksums,
        "versions": package_versions(),
    }
