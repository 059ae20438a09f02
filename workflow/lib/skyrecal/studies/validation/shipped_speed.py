"""What the shipped sky costs: its first map against some imports, and each further one against pygdsm's."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from skyrecal.shipped.sky import radio_sky
from skyrecal.studies.validation.probe import median_seconds, pygdsm_stand_in

_FIRST_MAP = "import skyrecal; skyrecal.radio_sky().generate(75)"
# The package loads its names on first use, so the first of these loads no library at all.
_IMPORTS = ("import skyrecal", "from skyrecal import radio_sky", "import pygdsm")
_ROUNDS = 7


def _process_seconds(program: str, folder: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)
    return time.perf_counter() - start


def shipped_speed() -> pd.DataFrame:
    """A new process's times include the start of Python."""
    sky = radio_sky()
    with TemporaryDirectory() as folder:
        rounds = [[_process_seconds(program, folder) for program in (_FIRST_MAP, *_IMPORTS)] for _ in range(_ROUNDS)]
        first, *imports = np.median(rounds, axis=0)
        rows = [("first map", first, name, first / other) for name, other in zip(_IMPORTS, imports, strict=True)]
        for nside in (sky.nside, 512):  # the second is pygdsm's own
            gsm = pygdsm_stand_in(Path(folder, f"{nside}.h5"), 12 * nside**2)
            ours, theirs = median_seconds(
                {"ours": partial(sky.generate, 75), "theirs": partial(gsm.generate, 75)}, 10 * _ROUNDS
            ).values()
            rows.append(("further map", ours, f"pygdsm's generate at nside {nside}", ours / theirs))
    return pd.DataFrame(rows, columns=["cost_of", "seconds", "against", "ratio"])
