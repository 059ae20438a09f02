"""What maps cost, against pygdsm's: those of any fit's sky model, and those of the shipped sky."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import h5py
import numpy as np
import pandas as pd
from pygdsm import gsm08, gsm16

import skyrecal
from skyrecal.pygdsm import GlobalSkyModel, GlobalSkyModel16
from skyrecal.studies.validation.probe import Row, floor_task, median_seconds

_FIRST_MAP = "import skyrecal; skyrecal.radio_sky().generate(75)"
# The package loads its names on first use, so the first of these loads no library at all.
_IMPORTS = ("import skyrecal", "from skyrecal import radio_sky", "import pygdsm")
_ROUNDS = 7
_EIGHT_MHZ = np.linspace(50, 190, 8)
_HUNDRED_MHZ = np.linspace(50, 200, 100)


def _stand_ins(folder: Path, nside: int) -> tuple[Any, Any]:
    """GSM2008, pygdsm's cheapest model, and GSM2016 at 5 degrees, on random numbers in the shapes of their own."""
    rng = np.random.default_rng(0)
    path = str(folder / f"pygdsm_{nside}.h5")
    with h5py.File(path, "w") as file:
        file["component_maps_408locked"] = rng.random((12 * nside**2, 3))
        file["components"] = np.column_stack([np.geomspace(10, 94_000, 11), 1 + rng.random((11, 4))])
        file["lowres_maps"] = rng.random((6, 12 * 64**2))
        file["spectra"] = np.vstack([np.geomspace(0.01, 5000, 29), 1 + rng.random((7, 29))])
    with (
        mock.patch.object(gsm08, "download_from_url_list", return_value=path),
        mock.patch.object(gsm16, "download_from_url_list", return_value=path),
    ):
        return gsm08.GlobalSkyModel(), gsm16.GlobalSkyModel16(resolution="low")


def sky_model(analysis: Path, out: Path) -> Row:
    """A probe: a map against pygdsm's, a draw in floors, and the size of the file."""
    skyrecal.fit(analysis, out, threads=1, plots=False)
    model = skyrecal.open_sky_model(out)
    n_pixels = 12 * model.nside**2
    rounds = 9 + min(200, 3_000_000 // n_pixels)
    at_one = model.draws(75, rounds)
    at_eight = model.draws(_EIGHT_MHZ, rounds)
    gsm2008, _ = _stand_ins(out, model.nside)
    tasks = {
        "floor": floor_task(n_pixels),
        "pygdsm": lambda: gsm2008.generate(75),
        "map": lambda: model.generate(75),
        "pygdsm 8": lambda: gsm2008.generate(_EIGHT_MHZ),
        "map 8": lambda: model.generate(_EIGHT_MHZ),
        "draw": lambda: next(at_one),
        "draw 8": lambda: next(at_eight),
    }
    seconds = median_seconds(tasks, rounds) | median_seconds({"sigma": lambda: model.sigma(75)}, 1)
    return {
        "map_over_pygdsm": seconds["map"] / seconds["pygdsm"],
        "8_maps_over_pygdsm": seconds["map 8"] / seconds["pygdsm 8"],
        "draw_floors": seconds["draw"] / seconds["floor"],
        "draw_floors_each_of_8": seconds["draw 8"] / seconds["floor"] / 8,
        "sigma_seconds": seconds["sigma"],
        "file_mb": (out / "sky_model.nc").stat().st_size / 1e6,
    }


def _process_seconds(program: str, folder: str) -> float:
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])  # user and system time
    subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def _generate(model: Any, frequencies_mhz: Any) -> None:
    model.generate(frequencies_mhz)
    model.generated_map_data = None  # a hundred maps of nside 512 take 2.3 GiB


def _further_maps(folder: Path) -> Iterator[tuple[str, float, str, float]]:
    """In processor time. GSM2008 comes only at nside 512: at 64, its arithmetic is run on fewer pixels."""
    gsm2008_at_64, gsm2016 = _stand_ins(folder, 64)
    gsm2008, _ = _stand_ins(folder, 512)
    pairs = {
        "GSM2016 at nside 64": (GlobalSkyModel16(resolution="low"), gsm2016),
        "GSM2008 cut to nside 64": (GlobalSkyModel(nside=64), gsm2008_at_64),
        "GSM2008 at nside 512": (GlobalSkyModel(), gsm2008),
    }
    for name, (ours, theirs) in pairs.items():
        for cost_of, frequencies_mhz, rounds in (("1 map", 75, 10 * _ROUNDS), ("100 maps", _HUNDRED_MHZ, _ROUNDS)):
            tasks: dict[str, Any] = {
                "ours": partial(_generate, ours, frequencies_mhz),
                "theirs": partial(_generate, theirs, frequencies_mhz),
            }
            seconds = median_seconds(tasks, rounds)
            yield cost_of, seconds["ours"], f"pygdsm's {name}", seconds["ours"] / seconds["theirs"]


def shipped_speed() -> pd.DataFrame:
    """A new process's times include the start of Python."""
    with TemporaryDirectory() as folder:
        rounds = [[_process_seconds(program, folder) for program in (_FIRST_MAP, *_IMPORTS)] for _ in range(_ROUNDS)]
        first, *imports = np.median(rounds, axis=0)
        rows = [("first map", first, name, first / other) for name, other in zip(_IMPORTS, imports, strict=True)]
        rows += _further_maps(Path(folder))
    return pd.DataFrame(rows, columns=["cost_of", "seconds", "against", "ratio"])
