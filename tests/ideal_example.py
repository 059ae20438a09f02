"""A miscalibrated map and two perfect references on a sky of one index: quick to fit, with a sharp answer."""

from pathlib import Path

import numpy as np
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.io.yaml_files import read_yaml
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.observe import convolved_map, drift_scan
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import survey_zones

# The instruments and the spectrum are those that the analysis file describes.
TEMPLATE = Path(__file__).with_name("ideal_example.yaml")
SKY_NSIDE, REFERENCE_NSIDE = 32, 4
GAINS = np.array([1.04, 0.95, 1.08, 0.98, 0.93, 1.02, 1.06])
OFFSET_K = 1.5
SCAN_NOISE_K = {150.0: 0.5, 600.0: 0.02}
SCAN_LST_H = np.arange(0, 24, 0.5)

_Files = dict[str, tuple[Floats, float, bool] | pd.DataFrame]  # a map goes with its frequency and CMB convention


def write_example(folder: Path, offset_k: float = OFFSET_K) -> Path:
    """Write the example's files, and return the path of its analysis file."""
    files = _simulate(np.random.default_rng(1), offset_k)
    analysis = folder / "analysis.yaml"
    (folder / "truth").mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        if isinstance(content, pd.DataFrame):
            write_csv(folder / name, content)
        else:
            sky_k, frequency_mhz, includes_cmb = content
            header = origin_cards("init", frequency_mhz, includes_cmb)
            write_map(folder / name, {"TEMPERATURE": sky_k}, frame="G", units={"TEMPERATURE": "K"}, header=header)
    analysis.write_bytes(TEMPLATE.read_bytes())
    return analysis


def _simulate(rng: np.random.Generator, offset_k: float) -> _Files:
    settings = read_yaml(TEMPLATE)
    target, (imager, horn) = settings["target"], settings["references"]
    true_k = builtin_sky(SKY_NSIDE)

    def sky_k(frequency_mhz: float, includes_cmb: bool) -> Floats:
        spectrum = (frequency_mhz / target["frequency_mhz"]) ** settings["spectrum"]["index"]
        return (true_k - cmb_k(target["frequency_mhz"])) * spectrum + cmb_k(frequency_mhz, included=includes_cmb)

    observed_k = rng.normal(GAINS[survey_zones(SKY_NSIDE, "G", 1)] * true_k + offset_k, target["noise_k"])
    files: _Files = {target["file"]: (observed_k, target["frequency_mhz"], True)}

    for channel in imager["maps"]:
        seen_k = sky_k(channel["frequency_mhz"], imager["includes_cmb"])
        clean_k = convolved_map(seen_k, imager["beam"]["fwhm_deg"], REFERENCE_NSIDE)
        files[channel["file"]] = (
            rng.normal(clean_k, channel["noise_k"]),
            channel["frequency_mhz"],
            imager["includes_cmb"],
        )

    scans = []
    beam = GaussianBeam(horn["beam"]["fwhm_deg"])
    for frequency_mhz, noise_k in SCAN_NOISE_K.items():
        seen_k = sky_k(frequency_mhz, horn["includes_cmb"])
        clean_k = drift_scan(seen_k, "G", beam, frequency_mhz, horn["latitude_deg"], SCAN_LST_H)
        columns = {"lst_h": SCAN_LST_H, "frequency_mhz": frequency_mhz}
        scans.append(
            pd.DataFrame(columns | {"temperature_k": rng.normal(clean_k, noise_k).round(4), "sigma_k": noise_k})
        )
    files[horn["drift_scan"]["file"]] = pd.concat(scans)

    files["truth/sky.fits"] = true_k, target["frequency_mhz"], True
    files["truth/zones.csv"] = pd.DataFrame({"zone": np.arange(len(GAINS)), "gain": GAINS, "offset_k": offset_k})
    return files
