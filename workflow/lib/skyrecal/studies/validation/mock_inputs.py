"""A benchmark's mock as the files that a user would bring, so that any version of skyrecal can fit it."""

from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from skyrecal.arrays import Floats, Ints
from skyrecal.data.problem import DriftScan, Problem, Reference
from skyrecal.io.maps import write_map
from skyrecal.io.tables import write_csv


def _given(source: object, *keys: str) -> dict[str, Any]:
    """Keys that are off are left out, since an earlier version may not know them."""
    return {key: getattr(source, key) for key in keys if getattr(source, key)}


def _map(folder: Path, name: str, values: Floats | Ints, unit: str = "K") -> str:
    write_map(folder / f"{name}.fits", {"VALUE": values}, frame="G", units={"VALUE": unit} if unit else {})
    return f"{name}.fits"


def _reference(folder: Path, name: str, reference: Reference) -> dict[str, Any]:
    errors = _given(reference, "width_sigma", "pointing_sigma_deg", "sidelobe_sigma")
    beam = {"fwhm_deg": reference.beam.fwhm_deg(100.0)} | errors
    entry = {"name": name, "includes_cmb": reference.includes_cmb, "beam": beam}
    entry |= _given(reference, "correlated_error_fraction", "scale_sigma")
    if isinstance(scan := reference.data, DriftScan):
        columns = {key: getattr(scan, key) for key in ("lst_h", "frequency_mhz", "temperature_k")}
        write_csv(folder / f"{name}.csv", pd.DataFrame(columns | {"sigma_k": scan.noise_k}))
        return entry | {"latitude_deg": scan.latitude_deg, "drift_scan": {"file": f"{name}.csv"}}
    maps = [
        {
            "file": _map(folder, f"{name}_{number}", own.temperature_k),
            "noise_k": _map(folder, f"{name}_{number}_noise", own.noise_k),
            "frequency_mhz": float(own.frequency_mhz),
        }
        for number, own in enumerate(scan)
    ]
    return entry | {"maps": maps}


def write_inputs(folder: Path, problem: Problem, draws: int) -> Path:
    """For Galactic maps, round Gaussian beams and the scale-free prior. It returns the analysis file."""
    folder.mkdir(parents=True, exist_ok=True)
    target, gain, offset, model = problem.target, problem.gain, problem.offset, problem.spectrum
    spectrum = _given(model, "model", "index", "background") | (
        {"bright_sources": True} if model.bright_sources else {}
    )
    if model.zones:
        spectrum["zones"] = _map(folder, "spectral_zones", model.zones.index, "")
    if model.emission_measure is not None:
        spectrum["free_free"] = {"emission_measure": _map(folder, "emission_measure", model.emission_measure, "")}
    analysis = {
        "target": {
            "file": _map(folder, "target", target.temperature_k),
            "noise_k": _map(folder, "target_noise", target.noise_k),
            "frequency_mhz": target.frequency_mhz,
            "includes_cmb": target.includes_cmb,
        },
        "references": [_reference(folder, f"reference_{number}", own) for number, own in enumerate(problem.references)],
        "gain": {"zones": _map(folder, "zones", gain.zones.index, "")} | _given(gain, "prior_sigma", "field_sigma"),
        "offset": {"zones": _map(folder, "offset_zones", offset.zones.index, "")}
        | _given(offset, "prior_sigma_k", "field_sigma_k")
        if offset
        else "none",
        "spectrum": spectrum,
        "sampler": {"chains": 4, "draws": draws // 4},
    }
    (folder / "analysis.yaml").write_text(yaml.safe_dump(analysis, sort_keys=False), encoding="utf-8")
    return folder / "analysis.yaml"
