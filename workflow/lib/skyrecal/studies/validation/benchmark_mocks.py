"""The mocks that are timed. Each is a plan, and `skyrecal simulate` makes its files."""

from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
import pandas as pd
import yaml
from scipy.interpolate import BarycentricInterpolator

from skyrecal.arrays import Floats
from skyrecal.io.maps import write_map
from skyrecal.io.tables import write_csv
from skyrecal.planning import simulate
from skyrecal.simulate.analysis_files import write_analysis
from skyrecal.simulate.ordinary import CHANNELS_MHZ, FWHM_DEG, NOISE_FRACTION, SITE_LATITUDES_DEG
from skyrecal.sky.pixels import parent_pixels
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import brightness_bands
from skyrecal.studies.validation.cases import CASES

Settings = dict[str, Any]


def _maps(n_channels: int = 21, *, includes_cmb: bool = True) -> list[Settings]:
    plan = {"frequencies_mhz": np.linspace(50, 150, n_channels).tolist(), "nside": 8, "noise_k": 0.05}
    return [{"name": "maps", "includes_cmb": includes_cmb, "beam": {"fwhm_deg": 30}, "plan": plan}]


def _site(latitude_deg: float, n_lst: int, plan: Settings, **keys: Any) -> Settings:
    place = {"name": f"latitude {latitude_deg:g}", "latitude_deg": latitude_deg}
    return place | {"includes_cmb": True, "plan": plan | {"lst_step_h": 24 / n_lst}} | keys


def _six_sites(n_lst: int, keys: Settings) -> list[Settings]:
    return [_site(latitude_deg, n_lst, **keys) for latitude_deg in SITE_LATITUDES_DEG]


def _night(n_lst: int, beam: Settings) -> Settings:
    """Sixteen Chebyshev nodes give so smooth a spectrum to far below the noise, in a small part of the time."""
    nodes_mhz = 75 + 25 * np.polynomial.chebyshev.chebpts2(16)
    noiseless = {"frequencies_mhz": nodes_mhz.tolist(), "noise_fraction": 1e-9}
    return {"references": [_site(-26.7, n_lst, noiseless, beam=beam)], "offset": {"zones": "haslam"}}


_PRECISE = {"beam": {"fwhm_deg": 30}, "plan": {"frequencies_mhz": [60, 80, 100, 120], "noise_k": 0.05}}
_ORDINARY = {
    "beam": {"fwhm_deg": FWHM_DEG},
    "plan": {"frequencies_mhz": CHANNELS_MHZ.tolist(), "noise_fraction": NOISE_FRACTION},
}
_FAULTY = _ORDINARY | {
    "beam": {"fwhm_deg": FWHM_DEG, "width_sigma": 0.03, "pointing_sigma_deg": 0.5, "sidelobe_sigma": 0.03},
    "correlated_error_fraction": 0.005,
    "scale_sigma": 0.0025,
}
_CHROMATIC = {"fwhm_deg": 70, "reference_mhz": 75, "fwhm_index": -0.3}
_TABULATED = {"type": "grid", "file": "beam.csv", "unit": "linear", "azimuth_zero": 0, "azimuth_direction": "cw"}

_COMMON: Settings = {
    "ideal": True,
    "target": {"file": "sky.fits", "frequency_mhz": 408, "includes_cmb": True, "noise_k": 0.8},
    "gain": {"prior_sigma": 0.05},
}
_FIXED: Settings = {"references": _maps(), "offset": "none", "spectrum": {"model": "fixed"}}
_PAPER = _FIXED | {
    "references": _maps(includes_cmb=False),
    "gain": {"prior_sigma": "flat"},
    "sky_prior": {"model": "gaussian", "width_k": "prior_width.fits"},
}
_SCANS: Settings = {"references": _six_sites(48, _ORDINARY), "gain": {"zones": "48_zones.fits", "prior_sigma": 0.05}}
_ALL_EFFECTS = {
    "references": _six_sites(48, _FAULTY),
    "gain": {"zones": "single", "prior_sigma": 0.05, "field_sigma": 0.04},
    "offset": {"field_sigma_k": 1.0},
    "spectrum": {"free_free": True, "bright_sources": True, "background": True},
}
PLANS: dict[str, Settings] = {
    "fixed": _FIXED,
    "zoned": _FIXED | {"spectrum": {"model": "zones", "zones": "bands.fits"}},
    "smooth": _FIXED | {"spectrum": {"model": "smooth"}},
    "zones_x10": _FIXED | {"gain": {"subzones": 100, "prior_sigma": 0.05}},
    "channels_x10": _FIXED | {"references": _maps(210)},
    "drift_scans": _FIXED | {"references": _six_sites(48, _PRECISE)},
    "samples_x10": _FIXED | {"references": _six_sites(480, _PRECISE)},
    "paper_prior": _PAPER,
    "gibbs": _PAPER | {"sampler": {"method": "gibbs"}},
    "gibbs_plain": _PAPER | {"sampler": {"method": "gibbs", "precondition": False}},
    "smooth_scans": _SCANS,
    "real_spectrum": _SCANS | {"spectrum": {"free_free": True, "bright_sources": True}},
    "all_effects": _ALL_EFFECTS,
    "all_x10": _ALL_EFFECTS | {"references": _six_sites(480, _FAULTY)},
    "night_achromatic": _night(288, {"fwhm_deg": 70}),
    "night": _night(288, _CHROMATIC),
    "night_tabulated": _night(288, _TABULATED),
    "night_tenth": _night(29, _CHROMATIC),
}


def write_benchmark(folder: Path, case: str, sky_k: Floats, sampler: Settings) -> Path:
    """From a Galactic sky without the CMB. It returns the analysis file."""
    maps = {
        "sky": (sky_k + cmb_k(408.0), "K"),
        "prior_width": (0.1 * sky_k, "K"),
        "bands": (brightness_bands(sky_k, 6), ""),  # of the true sky: the fit would draw others from its target
        "48_zones": (parent_pixels(hp.get_nside(sky_k), 2), ""),
    }
    for name, (values, unit) in maps.items():
        write_map(folder / f"{name}.fits", {"VALUE": values}, frame="G", units={"VALUE": unit})
    if case == "night_tabulated":
        write_csv(folder / "beam.csv", _beam_table())
    plan = _COMMON | PLANS[case]
    plan["sampler"] = plan.get("sampler", {}) | sampler
    if "sky_prior" in plan:  # the paper's mocks degrade first, which `simulate` never does
        return write_analysis(folder, CASES["std_paper"](sky_k)(np.random.default_rng(1)).problem, plan)
    (folder / "plan.yaml").write_text(yaml.safe_dump(plan), encoding="utf-8")
    simulate(folder / "plan.yaml", folder / "mock")
    if case.startswith("night"):
        (scan,) = folder.glob("mock/reference_*.csv")
        write_csv(scan, _with_channels(pd.read_csv(scan), 256 if case == "night_achromatic" else 2560))
    return folder / "mock" / "analysis.yaml"


def _beam_table() -> pd.DataFrame:
    axes = {"frequency_mhz": range(50, 101, 2), "azimuth_deg": range(0, 360, 2), "elevation_deg": range(91)}
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    fwhm_deg = 70 * (table["frequency_mhz"] / 75) ** -0.3
    return table.assign(power=0.5 ** ((2 * (90 - table["elevation_deg"]) / fwhm_deg) ** 2))


def _with_channels(nodes: pd.DataFrame, n_channels: int) -> pd.DataFrame:
    """From 50 to 100 MHz, with noise."""
    nodes_k = nodes.pivot(index="frequency_mhz", columns="lst_h", values="temperature_k")
    channels_mhz = np.linspace(50, 100, n_channels)
    signal_k = BarycentricInterpolator(nodes_k.index, nodes_k)(channels_mhz).ravel()
    sigma_k = NOISE_FRACTION * signal_k
    table = pd.MultiIndex.from_product([channels_mhz, nodes_k.columns], names=["frequency_mhz", "lst_h"]).to_frame()
    return table.assign(temperature_k=np.random.default_rng(1).normal(signal_k, sigma_k), sigma_k=sigma_k)
