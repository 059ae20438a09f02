"""The cost of a sky model: a map against pygdsm's, a draw in floors, and the size of its file."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import h5py
import healpy as hp
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from skyrecal.arrays import Floats
from skyrecal.io.sky_model_file import SKY_MODEL, open_sky_model, write_sky_model
from skyrecal.results.infer import infer
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.simulate.templates import Templates
from skyrecal.studies.validation.cases import simulator

_CHANNELS_MHZ = np.linspace(50, 190, 8)


def _stand_in(folder: Path, n_pixels: int) -> Any:
    """pygdsm's cheapest model, GSM2008, on a file of random numbers in the shape of its own."""
    from pygdsm import gsm08

    rng = np.random.default_rng(0)
    with h5py.File(folder / "gsm.h5", "w") as file:
        file["component_maps_408locked"] = rng.random((n_pixels, 3))
        file["components"] = np.column_stack([np.geomspace(10, 94_000, 11), 1 + rng.random((11, 4))])
    with mock.patch.object(gsm08, "download_from_url_list", return_value=str(folder / "gsm.h5")):
        return gsm08.GlobalSkyModel()


def _seconds(tasks: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median processor times. The tasks take turns, so that they share the machine's state."""
    times = np.empty((rounds, len(tasks)))
    for turn, (position, task) in ((turn, own) for turn in range(rounds) for own in enumerate(tasks.values())):
        started = time.process_time()
        task()
        times[turn, position] = time.process_time() - started
    return dict(zip(tasks, np.median(times, axis=0), strict=True))


def time_sky_model(path: Path) -> dict[str, float]:
    model = open_sky_model(path)
    n_pixels, rng = hp.nside2npix(model.nside), np.random.default_rng(0)
    rounds, deviates = 9 + min(200, 3_000_000 // n_pixels), np.empty(n_pixels)
    one, several = model.draws(75, rounds), model.draws(_CHANNELS_MHZ, rounds)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        gsm = _stand_in(Path(folder), n_pixels)
        tasks = {
            "floor": lambda: rng.standard_normal(out=deviates),
            "pygdsm": lambda: gsm.generate(75),
            "map": lambda: model.generate(75),
            "pygdsm 8": lambda: gsm.generate(_CHANNELS_MHZ),
            "map 8": lambda: model.generate(_CHANNELS_MHZ),
            "draw": lambda: next(one),
            "draw 8": lambda: next(several),
        }
        seconds = _seconds(tasks, rounds) | _seconds({"sigma": lambda: model.sigma(75)}, 1)
    return {
        "nside": model.nside,
        "map_over_pygdsm": seconds["map"] / seconds["pygdsm"],
        "8_maps_over_pygdsm": seconds["map 8"] / seconds["pygdsm 8"],
        "draw_floors": seconds["draw"] / seconds["floor"],
        "draw_floors_each_of_8": seconds["draw 8"] / seconds["floor"] / 8,
        "sigma_seconds": seconds["sigma"],
        "file_mb": path.stat().st_size / 1e6,
    }


def measure_sky_model(sky_k: Floats, templates: Templates) -> pd.DataFrame:
    """One row, for a `smooth` fit of six sites with free-free and bright sources."""
    trial = simulator("real_spectrum", sky_k, templates)(np.random.default_rng(1))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, SKY_MODEL)
        write_sky_model(path, infer(trial.problem, SamplerOptions(chains=1, draws=400)).sky_terms, {})
        return pd.DataFrame([time_sky_model(path)])
