"""Probes of an analysis file, and the process of their own in which they run. Its imports count, so keep them few."""

import math
import os
import pickle
import resource
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

import skyrecal

_LEAST_SWEEPS = 200  # a shorter chain says nothing of its own autocorrelation

Row = dict[str, float]
Probe = Callable[[Path, Path], Row]  # from an analysis file, and a folder for its fit


def in_new_process(probe: Probe, analysis: Path) -> Row:
    """On one thread. Making the mock then adds nothing to the probe's time or to its peak memory."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with TemporaryDirectory() as folder:
        task = pickle.dumps((probe, analysis, Path(folder)))
        subprocess.run([sys.executable, "-m", __name__], input=task, stderr=sys.stderr, env=environment, check=True)
        return pickle.loads(Path(folder, "row").read_bytes())


def timed(task: Callable[[], Any]) -> tuple[Any, float]:
    """Its value, and its seconds on the processor."""
    start = time.process_time()
    return task(), time.process_time() - start


def _fit(analysis: Path, out: Path, **sampler: object) -> dict[str, Any]:
    """Its summary, with `sampling_seconds` cut to the share of the time that this process had a core."""
    settings = yaml.safe_load(analysis.read_text(encoding="utf-8"))
    settings["sampler"] |= sampler
    varied = analysis.with_name("timed.yaml")
    varied.write_text(yaml.safe_dump(settings), encoding="utf-8")
    clock_start = time.perf_counter()
    summary, processor_seconds = timed(lambda: skyrecal.fit(varied, out, threads=1, plots=False))
    share = processor_seconds / (time.perf_counter() - clock_start)
    return summary | {"sampling_seconds": share * summary["sampling_seconds"]}


def median_seconds(tasks: dict[str, Callable[[], object]], rounds: int) -> Row:
    """Median processor times. The tasks take turns, so that they share the machine's state."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            times[name].append(timed(task)[1])
    return {name: float(np.median(values)) for name, values in times.items()}


def floor_task(n_pixels: int) -> Callable[[], object]:
    """Drawing one map of normal deviates, which no sampler of every pixel can beat."""
    rng = np.random.default_rng(0)
    deviates = np.empty(n_pixels)
    return lambda: rng.standard_normal(out=deviates)


def whole_fit(analysis: Path, out: Path) -> Row:
    """The processor's time for a fit as a user runs it, with the imports, the reading and the writing."""
    summary = skyrecal.fit(analysis, out, threads=1, plots=False)
    seconds = time.process_time()
    nside = skyrecal.open_sky_model(out).nside  # the shipped sky keeps its own
    return {"nside": nside, "seconds": seconds, "worst_ess": summary.get("min_gain_ess", math.nan)}


def samples(analysis: Path, out: Path, gibbs_seconds: float) -> Row:
    """The processor's time for the set-up and the samples, each with a full sky, but not for reading and writing."""
    sampler = yaml.safe_load(analysis.read_text(encoding="utf-8"))["sampler"]
    draws = sampler["chains"] * sampler["draws"]
    is_gibbs = sampler.get("method") == "gibbs"
    row = _gibbs(analysis, out, draws, gibbs_seconds) if is_gibbs else _collapsed(analysis, out, draws)
    n_pixels = len(next(skyrecal.draw_skies(out, 1, threads=1)))
    floor = median_seconds({"floor": floor_task(n_pixels)}, max(9, 20_000_000 // n_pixels))["floor"]
    return {"draws": draws, "floor_ms": 1e3 * floor, "floors_per_draw": row["seconds"] / draws / floor} | row


def _collapsed(analysis: Path, out: Path, draws: int) -> Row:
    summary = _fit(analysis, out)
    skies = skyrecal.draw_skies(out, draws, threads=1)
    _, sky_seconds = timed(lambda: deque(skies, maxlen=0))
    return {"seconds": summary["sampling_seconds"] + sky_seconds, "worst_ess": summary["min_gain_ess"]}


def _gibbs(analysis: Path, out: Path, draws: int, budget_seconds: float) -> Row:
    """Times about as many sweeps as the budget allows, and scales them to `draws`."""
    set_up_seconds = _fit(analysis, out, method="collapsed", maximum_only=True)["sampling_seconds"]
    sweeps = 2
    while True:
        summary = _fit(analysis, out, chains=1, draws=sweeps, warmup=0)
        spent_seconds = max(summary["sampling_seconds"] - set_up_seconds, budget_seconds / 30)
        if sweeps == draws or spent_seconds > 0.7 * budget_seconds:
            break
        sweeps = min(draws, int(sweeps * budget_seconds / spent_seconds))
    return {
        "seconds": summary["sampling_seconds"] + spent_seconds * (draws / sweeps - 1),
        "worst_ess": summary["min_gain_ess"] * draws / sweeps if sweeps >= _LEAST_SWEEPS else math.nan,
        "sweeps_timed": sweeps,
        "solver_iterations": summary["sampler"]["mean_iterations"],
    }


def _peak_mib() -> float:
    """On Linux, `getrusage` starts from the peak of the parent, which made the mock."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    probe, analysis, folder = pickle.load(sys.stdin.buffer)
    row = probe(analysis, folder / "fit")
    (folder / "row").write_bytes(pickle.dumps(row | {"peak_mib": _peak_mib()}))
