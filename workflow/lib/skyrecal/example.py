"""The example of `skyrecal init`: a night of a dipole; and a miscalibrated map, two references, and their truth."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skyrecal.analysis.instrument import observe
from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, Reference, ReferenceMap
from skyrecal.errors import InputError
from skyrecal.io.atomic import write_text
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.io.yaml_files import read_yaml
from skyrecal.shipped.sky import radio_sky
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.ordinary import ordinary_mock, site
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.templates import load_templates
from skyrecal.sky.beams import GaussianBeam

# The instruments are those that the analysis file describes.
TEMPLATE = Path(__file__).with_name("example.yaml")
NIGHT_TEMPLATE = Path(__file__).with_name("example_night.yaml")
_NIGHT_FAULTS = {
    "scale_sigma": 0.01,
    "ground": {"fraction": 0.004, "fraction_sigma": 0.002},
    "ionosphere": {"opacity": 0.007, "opacity_sigma": 0.003},
    "plan": {"frequency_range_mhz": [50, 100], "channel_width_mhz": 5, "lst_range_h": [8, 20], "lst_step_h": 0.5},
}
_NIGHT_NOISE = 0.001
SKY_NSIDE = 32
MAP_PIXELS = 192
SCAN_MHZ = (150.0, 600.0)

_Files = dict[str, tuple[Floats, float, bool] | pd.DataFrame]  # a map goes with its frequency and CMB convention


def write_example(folder: Path) -> Path:
    """Write the example's files, and return the path of its analysis file."""
    rng = np.random.default_rng(1)
    files = _simulate(rng) | {"night.csv": _night(rng)}
    analysis = folder / "analysis.yaml"
    for path in (analysis, *(folder / name for name in ("night.yaml", *files))):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path}: exists, and `skyrecal init` overwrites nothing. Choose another folder.")
    try:
        (folder / "truth").mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}.") from error
    for name, content in files.items():
        if isinstance(content, pd.DataFrame):
            write_csv(folder / name, content)
        else:
            sky_k, frequency_mhz, includes_cmb = content
            header = origin_cards("init", frequency_mhz, includes_cmb)
            write_map(folder / name, {"TEMPERATURE": sky_k}, frame="G", units={"TEMPERATURE": "K"}, header=header)
    for path, template in ((analysis, TEMPLATE), (folder / "night.yaml", NIGHT_TEMPLATE)):
        write_text(path, template.read_text(encoding="utf-8"))
    return analysis


def _night(rng: np.random.Generator) -> pd.DataFrame:
    """One draw of the shipped sky, through a dipole that has errors of their usual size."""
    (dipole,) = read_yaml(NIGHT_TEMPLATE)["references"]
    instrument = {key: dipole[key] for key in ("includes_cmb", "latitude_deg")} | _NIGHT_FAULTS
    instrument["beam"] = dipole["beam"] | {"width_sigma": 0.03, "pointing_sigma_deg": 0.5}
    with warnings.catch_warnings(action="ignore"):
        seen_k = observe(radio_sky(), instrument, 1, seed=int(rng.integers(2**31)))["draws_k"][0]
    rows = seen_k.to_dataframe("temperature_k").reset_index()[["lst_h", "frequency_mhz", "temperature_k"]]
    rows["sigma_k"] = _NIGHT_NOISE * rows["temperature_k"]
    rows["temperature_k"] += rng.normal(0, rows["sigma_k"])
    return rows.round(3)


def _simulate(rng: np.random.Generator) -> _Files:
    settings = read_yaml(TEMPLATE)
    target = settings["target"]
    imager, horn = settings["references"]
    ones = np.ones(MAP_PIXELS)
    maps = tuple(ReferenceMap(ones, entry["noise_k"] * ones, entry["frequency_mhz"]) for entry in imager["maps"])
    references = [
        Reference(imager["name"], GaussianBeam(imager["beam"]["fwhm_deg"]), maps, imager["includes_cmb"]),
        site(horn["name"], horn["latitude_deg"], SCAN_MHZ, horn["beam"]["fwhm_deg"]),
    ]
    mock = ordinary_mock(references, without_cmb(builtin_sky(SKY_NSIDE)), load_templates(SKY_NSIDE), rng)
    channels, scan = (reference.data for reference in mock.problem.references)
    assert isinstance(channels, tuple) and isinstance(scan, DriftScan)

    files: _Files = {target["file"]: (mock.problem.target.temperature_k, target["frequency_mhz"], True)}
    for entry, channel in zip(imager["maps"], channels, strict=True):
        files[entry["file"]] = channel.temperature_k, channel.frequency_mhz, imager["includes_cmb"]
    rows = {"lst_h": scan.lst_h, "frequency_mhz": scan.frequency_mhz, "temperature_k": scan.temperature_k}
    files[horn["drift_scan"]["file"]] = pd.DataFrame(rows | {"sigma_k": scan.noise_k}).round(5)
    files["truth/sky.fits"] = mock.target_sky_k, target["frequency_mhz"], True
    files["truth/zones.csv"] = mock.zone_table()
    files["truth/references.csv"] = pd.DataFrame(mock.faults)
    return files
