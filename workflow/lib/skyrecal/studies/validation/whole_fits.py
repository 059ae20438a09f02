"""The cost of `skyrecal fit` as a user runs it, beside that of an earlier commit on the same files."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd

import skyrecal
from skyrecal.analysis.load import load_analysis
from skyrecal.arrays import Floats
from skyrecal.data.problem import Problem
from skyrecal.io.checkpoints import CheckpointFolder
from skyrecal.sampling.sample import sample
from skyrecal.simulate.network import network_trial
from skyrecal.simulate.templates import load_templates
from skyrecal.studies.validation.benchmark import benchmark_problem
from skyrecal.studies.validation.cases import NETWORK_CASES
from skyrecal.studies.validation.mock_inputs import write_inputs
from skyrecal.studies.validation.names import WholeFit

_LIBRARY = Path(skyrecal.__file__).parents[1]
_NETWORKS = {"smooth_scans": ("pixel_spectra", 48), "all_effects": ("all_effects", 48), "all_x10": ("all_effects", 480)}


def whole_fit_problem(case: WholeFit, sky_k: Floats) -> Problem:
    rng = np.random.default_rng(1)
    if case in _NETWORKS:
        name, n_lst = _NETWORKS[case]
        return network_trial(
            sky_k, load_templates(hp.get_nside(sky_k)), NETWORK_CASES[name][0], rng, n_lst=n_lst
        ).problem
    return benchmark_problem(case, sky_k, rng)  # type: ignore[arg-type]


def library_at(commit: str, folder: Path) -> Path:
    """The package as it was at a commit of this repository."""
    archive = subprocess.run(["git", "-C", _LIBRARY, "archive", commit], check=True, stdout=subprocess.PIPE).stdout
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _run(analysis: Path, out: Path, library: Path) -> dict[str, float]:
    """Nothing if that version refuses the file."""
    command = [sys.executable, "-m", "skyrecal", "fit", str(analysis), f"--out={out}", "--no-plots", "--threads=1"]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ | {"PYTHONPATH": str(library)}), 0)
    if (code := os.waitstatus_to_exitcode(status)) == 2 and library != _LIBRARY:
        return {}
    if code:
        raise subprocess.CalledProcessError(code, command)
    return {
        "seconds": usage.ru_utime + usage.ru_stime,
        "worst_ess": json.loads((out / "summary.json").read_text(encoding="utf-8"))["min_gain_ess"],
        "peak_mib": usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    }


def _resumed_fraction(analysis_file: Path) -> float:
    """The time until a fit samples when it finds its set-up on disk, over that when it does not."""
    analysis, waits = load_analysis(analysis_file), []
    checkpoints = CheckpointFolder(analysis_file.parent / "checkpoints", {})

    def stop(stage: str, done: int, total: int) -> None:
        if stage == "sampling":
            raise InterruptedError

    for _ in range(2):
        started = time.process_time()
        try:
            sample(analysis.problem, analysis.options, checkpoints=checkpoints, progress=stop)
        except InterruptedError:
            waits.append(time.process_time() - started)
    return waits[1] / waits[0]


def measure_whole_fit(case: WholeFit, sky_k: Floats, folder: Path, *, draws: int, commit: str | None) -> pd.DataFrame:
    """One row. Times are the processor's, on one thread, with the imports, the reading and the writing."""
    analysis = write_inputs(folder / "inputs", whole_fit_problem(case, sky_k), draws)
    row = _run(analysis, folder / "fit", _LIBRARY)
    if commit and (earlier := _run(analysis, folder / "earlier_fit", library_at(commit, folder / "earlier"))):
        row |= {f"earlier_{name}": value for name, value in earlier.items()}
        row["speed_ratio"] = row["worst_ess"] / row["seconds"] * earlier["seconds"] / earlier["worst_ess"]
        row["memory_ratio"] = row["peak_mib"] / earlier["peak_mib"]
    if case.startswith("smooth"):
        row["resumed_fraction"] = _resumed_fraction(analysis)
    return pd.DataFrame([{"case": case, "nside": hp.get_nside(sky_k), **row}])
