"""The public `fit`, which joins the analysis to its figures."""

from pathlib import Path
from typing import Any

from skyrecal.analysis.run import run_fit


def fit(
    analysis: str | Path, out: str | Path, *, threads: int | None = None, plots: bool = True, progress: bool = False
) -> dict[str, Any]:
    """Run the analysis file, write the results into the folder `out`, and return what summary.json holds.

    `threads` defaults to every core and does not change the draws. An interrupted fit resumes. Bad input
    raises InputError; a fit that ran but cannot be trusted says why under "warnings".
    """
    from skyrecal.figures.fit import write_plots

    return run_fit(Path(analysis), Path(out), threads=threads, plot=write_plots if plots else None, progress=progress)
