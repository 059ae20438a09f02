"""The files of `skyrecal simulate`: a mock of a plan, its truth, and an analysis file that fits it."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from skyrecal.analysis.load_plan import Plan
from skyrecal.analysis.planned_data import planned_noise_k
from skyrecal.analysis.provenance import fit_card
from skyrecal.analysis.sources import Sources
from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, Problem, Reference
from skyrecal.figures.mock import write_mock_plot
from skyrecal.io.atomic import write_text
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.sampling.interface import Progress
from skyrecal.simulate.plans import TrueTarget, mock_reference, mock_target
from skyrecal.sky.frames import Frame

_HEADING = "# A mock from `skyrecal simulate`, which replaces this file if it is run again.\n"
_DATA_KEYS = ("plan", "maps", "drift_scan", "nside", "operator", "longitude_deg")


def write_mock(plan: Plan, source: Path, staging: Path, out: Path, seed: int, fit_id: int, progress: Progress) -> None:
    """Into `staging`, with paths that hold once it has moved to `out`."""
    problem, specs = plan.analysis.problem, plan.settings.references
    target, (first, *streams) = problem.target, np.random.default_rng(seed).spawn(1 + len(specs))
    truth, rows, mocks = mock_target(problem, first), list[dict[str, Any]](), []
    settings = plan.settings.model_dump(mode="json", exclude_unset=True, exclude={"candidates"})
    settings = _relocated(settings, Sources(source.parent), out)
    settings["target"] = {"includes_cmb": target.includes_cmb} | _write_observed(
        staging / "target.fits",
        truth.observed_k,
        target.noise_k,
        target.frame,
        target.frequency_mhz,
        target.includes_cmb,
        fit_id,
    )
    for number, (reference, spec, rng) in enumerate(zip(problem.references, specs, streams, strict=True)):
        progress("observing", number, len(specs))
        if isinstance(scan := reference.data, DriftScan):  # a scan's file has one epoch
            reference = replace(reference, data=replace(scan, epoch=float(np.mean(scan.epoch))))  # noqa: PLW2901
        noise = partial(planned_noise_k, spec.plan) if spec.plan else None
        mock, faults = mock_reference(reference, truth.sky, target.frame, rng, noise)
        mocks.append(mock)
        rows += [{"reference": mock.name} | row for row in faults]
        kept = {key: value for key, value in settings["references"][number].items() if key not in _DATA_KEYS}
        # The number keeps apart names that differ only in characters that are unsafe in a file's name.
        stem = f"reference_{number + 1}_{re.sub(r'[^A-Za-z0-9-]+', '_', mock.name)}"
        settings["references"][number] = kept | _write_reference(staging, stem, mock, fit_id)
    _write_truth(staging / "truth", problem, truth, pd.DataFrame(rows), fit_id)
    write_mock_plot(staging / "mock.png", truth.gain, target.frame, mocks, fit_id)
    text = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    write_text(staging / "analysis.yaml", f"{_HEADING}# fit_id: {fit_id}\n{text}")


def _relocated(value: Any, sources: Sources, out: Path) -> Any:
    """The settings, with the files that they name as seen from `out`."""
    if isinstance(value, list):
        return [_relocated(entry, sources, out) for entry in value]
    if not isinstance(value, dict):
        return value
    moved = {key: entry if key == "columns" else _relocated(entry, sources, out) for key, entry in value.items()}
    if written := value.get("file"):
        moved["file"] = os.path.relpath(sources.path(written).resolve(), out.resolve())
    return moved


def _write_observed(
    path: Path,
    temperature_k: Floats,
    noise_k: Floats,
    frame: Frame,
    frequency_mhz: float,
    includes_cmb: bool,
    fit_id: int,
) -> dict[str, Any]:
    """Returns its entry in an analysis file."""
    columns = {"TEMPERATURE": temperature_k, "SIGMA": np.where(np.isnan(temperature_k), np.nan, noise_k)}
    header = origin_cards("simulate", frequency_mhz, includes_cmb) | fit_card(fit_id)
    write_map(path, columns, frame=frame, units=dict.fromkeys(columns, "K"), header=header)
    noise = {"file": path.name, "column": "SIGMA"}
    return {"file": path.name, "column": "TEMPERATURE", "frequency_mhz": frequency_mhz, "noise_k": noise}


def _write_reference(folder: Path, stem: str, mock: Reference, fit_id: int) -> dict[str, Any]:
    if isinstance(scan := mock.data, DriftScan):
        names = ("lst_h", "frequency_mhz", "temperature_k", "noise_k", "azimuth_deg", "elevation_deg")
        table = pd.DataFrame({name: values for name in names if (values := getattr(scan, name)) is not None})
        write_csv(folder / f"{stem}.csv", table.rename(columns={"noise_k": "sigma_k"}))
        return {"drift_scan": {"file": f"{stem}.csv", "epoch": scan.epoch}}
    maps = [
        _write_observed(
            folder / f"{stem}_{number}.fits",
            own.temperature_k,
            own.noise_k,
            own.frame,
            own.frequency_mhz,
            mock.includes_cmb,
            fit_id,
        )
        for number, own in enumerate(scan, start=1)
    ]
    return {"maps": maps}


def _write_truth(folder: Path, problem: Problem, truth: TrueTarget, references: pd.DataFrame, fit_id: int) -> None:
    target, zones, units = problem.target, problem.gain.zones, {"TEMPERATURE": "K", "OFFSET": "K"}
    columns = {"TEMPERATURE": truth.temperature_k, "GAIN": truth.gain, "OFFSET": truth.offset_k}
    header = origin_cards("simulate", target.frequency_mhz, target.includes_cmb) | fit_card(fit_id)
    write_map(folder / "sky.fits", columns, frame=target.frame, units=units, header=header)
    pixels = pd.DataFrame({"zone": zones.labels[zones.index], "gain": truth.gain, "offset_k": truth.offset_k})
    write_csv(folder / "zones.csv", pixels.dropna().groupby("zone", as_index=False).mean(), fit_id)
    write_csv(folder / "references.csv", references, fit_id)
