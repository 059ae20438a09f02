"""The workflow's tables. Each is written twice: as CSV for programs, and rounded, as a page for the report."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from skyrecal.fingerprint import checksum, package_versions
from skyrecal.io.atomic import write_text
from skyrecal.io.tables import write_csv
from skyrecal.studies.pipeline import layout

PAGE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<style>
body {{font: 14px sans-serif; margin: 1.5em}}
table {{border-collapse: collapse}}
th, td {{padding: 0.3em 0.7em; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd}}
th {{border-bottom: 2px solid #333}}
</style>
<h1>{title}</h1>
{table}
</html>
"""


def write_table(name: str, table: pd.DataFrame) -> None:
    stem = layout.TABLE.format(table=name)
    write_csv(Path(f"{stem}.csv"), table)
    body = table.to_html(index=False, border=0, na_rep="", float_format=lambda value: f"{value:.4g}")
    write_text(f"{stem}.html", PAGE.format(title=escape(name.replace("_", " ").capitalize()), table=body))


def provenance_table(settings: Mapping[str, Any], files: Sequence[str], fit_code: str) -> pd.DataFrame:
    """Settings, checksums and software. Each fit's posterior.nc holds its own record too."""
    facts = {str(key): str(value) for key, value in pd.json_normalize(dict(settings)).iloc[0].items()}
    facts |= {f"sha256 of {path}": checksum(Path(path)) for path in files}
    facts |= {"hash of the fitting code": fit_code} | package_versions("snakemake", "pygdsm", "matplotlib")
    return pd.DataFrame(facts.items(), columns=["item", "value"])
