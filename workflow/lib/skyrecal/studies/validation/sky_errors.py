"""Whether a sky model's errors hold the true sky, at frequencies that were not fitted."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import healpy as hp
import numpy as np
import pandas as pd

from skyrecal.analysis.load import load_analysis
from skyrecal.arrays import Floats
from skyrecal.data.problem import SamplerOptions
from skyrecal.inference.infer import infer
from skyrecal.inference.night import add_to_sky
from skyrecal.products.sky_model import SkyModel
from skyrecal.progress import no_progress
from skyrecal.shipped.sky import radio_sky
from skyrecal.simulate.analysis_files import write_references
from skyrecal.simulate.observe import drift_scan
from skyrecal.simulate.ordinary import CHANNELS_MHZ, SITE_LATITUDES_DEG, minimal_settings, ordinary_scans, site
from skyrecal.simulate.templates import Templates
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.pixels import regrade, sub_pixels
from skyrecal.studies.validation.calibration import trial_rng
from skyrecal.studies.validation.cases import simulator

FREQUENCIES_MHZ = (75, 130, 300)
_SKIES = 200
NIGHT_LATITUDES_DEG = {"night_one_site": (-26.7,), "night_six_sites": SITE_LATITUDES_DEG}


def _averages(skies_k: Floats) -> dict[str, Floats]:
    """Of each sky. The dipole is at none of the six sites, and is twice as wide as their beams."""
    regions_k = np.array([sub_pixels(sky_k, 2).mean(axis=1) for sky_k in skies_k])
    return {
        "48 regions": regions_k,
        "12 regions": np.array([hp.ud_grade(own, 1) for own in regions_k]),
        "dipole": drift_scan(skies_k, "G", GaussianBeam(70.0), 100.0, -40.0, np.arange(0.0, 24, 2)).T,
    }


def judge_sky(model: SkyModel, true_sky_k: Callable[[float], Floats]) -> Iterable[dict[str, float | str]]:
    for frequency_mhz in FREQUENCIES_MHZ:
        skies_k = np.array(
            [true_sky_k(frequency_mhz), model.generate(frequency_mhz), *model.draws(frequency_mhz, _SKIES)]
        )
        judged = {"pixels": (*skies_k[:2], model.sigma(frequency_mhz))}
        judged |= {name: (*own[:2], own[2:].std(axis=0, ddof=1)) for name, own in _averages(skies_k).items()}
        for name, (true_k, mean_k, sigma_k) in judged.items():
            yield {
                "quantity": name,
                "frequency_mhz": frequency_mhz,
                "z_squared": np.mean(((mean_k - true_k) / sigma_k) ** 2),
                "error_percent": 100 * np.median(abs(mean_k / true_k - 1)),
            }


def _night(case: str, options: SamplerOptions, rng: np.random.Generator) -> list[dict[str, float | str]]:
    """A draw of the shipped sky, seen by ordinary instruments, and added to it from a file that states no errors."""
    shipped = radio_sky()
    seed = int(rng.integers(2**31))

    def true_sky_k(frequency_mhz: float) -> Floats:
        return next(shipped.draws(frequency_mhz, 1, seed))

    sites = [site(f"latitude {at:g}", at, CHANNELS_MHZ) for at in NIGHT_LATITUDES_DEG[case]]
    scans = ordinary_scans(sites, lambda frequency_mhz: regrade(true_sky_k(frequency_mhz), 32), rng)
    with TemporaryDirectory() as folder:
        problem = load_analysis(write_references(Path(folder), scans, minimal_settings(sites))).problem
    night = add_to_sky(problem, options, 1, no_progress)
    return [row | {"added": len(night.added) / len(sites)} for row in judge_sky(SkyModel(night.sky_terms), true_sky_k)]


def run_sky_trials(
    case: str, sky_k: Floats, repeats: Iterable[int], *, draws: int, seed: int, templates: Templates
) -> pd.DataFrame:
    rows = []
    for repeat in repeats:
        rng = trial_rng(case, repeat, seed)
        options = SamplerOptions(chains=1, draws=draws, seed=repeat)
        if case in NIGHT_LATITUDES_DEG:
            with warnings.catch_warnings(action="ignore"):  # of the pixels that are not trusted
                judged = _night(case, options, rng)
        else:
            trial = simulator(case, sky_k, templates)(rng)
            judged = list(judge_sky(SkyModel(infer(trial.problem, options).sky_terms), trial.sky))
        rows += [{"case": case, "repeat": repeat, "added": 1.0} | row for row in judged]
    return pd.DataFrame(rows)


def sky_error_table(trials: pd.DataFrame) -> pd.DataFrame:
    """The error of the rms comes from the scatter of the repeats."""
    groups = trials.groupby(["case", "quantity", "frequency_mhz"], sort=False)
    z_rms = np.sqrt(groups["z_squared"].mean())
    columns = {
        "repeats": groups.size(),
        "added": groups["added"].mean(),
        "z_rms": z_rms,
        "z_rms_error": groups["z_squared"].sem() / (2 * z_rms),
        "median_error_percent": groups["error_percent"].median(),
    }
    return pd.DataFrame(columns).sort_index().reset_index()
