"""The files of `skyrecal simulate`: a mock of a plan, its truth, and an analysis file that fits it."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.analysis.folder import fit_card
from skyrecal.analysis.load_plan import Plan
from skyrecal.analysis.planned_data import planned_noise_k
from skyrecal.analysis.sources import Sources
from skyrecal.data.problem import DriftScan, Reference
from skyrecal.figures.mock import write_mock_plot
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.progress import Progress
from skyrecal.simulate.analysis_files import write_analysis
from skyrecal.simulate.faults import FaultyMock, faulty_mock

_HEADING = "# A mock from `skyrecal simulate`, which replaces this file if it is run again.\n"


def write_mock(plan: Plan, source: Path, staging: Path, out: Path, seed: int, fit_id: int, progress: Progress) -> None:
    """Into `staging`, with paths that hold once it has moved to `out`."""
    problem = plan.analysis.problem
    problem = replace(problem, references=tuple(map(_at_one_epoch, problem.references)))
    noises = [partial(planned_noise_k, spec.plan) if spec.plan else None for spec in plan.settings.references]
    mock = faulty_mock(problem, np.random.default_rng(seed), noises=noises, progress=progress)
    settings = plan.settings.model_dump(mode="json", exclude_unset=True, exclude={"candidates"})
    settings = _relocated(settings, Sources(source.parent), out)
    write_analysis(staging, mock.problem, settings, heading=f"{_HEADING}# fit_id: {fit_id}\n", cards=fit_card(fit_id))
    _write_truth(staging / "truth", mock, fit_id)
    write_mock_plot(staging / "mock.png", mock.gain_map, problem.target.frame, mock.problem.references, fit_id)


def _at_one_epoch(reference: Reference) -> Reference:
    """A scan's file has only one."""
    if not isinstance(scan := reference.data, DriftScan):
        return reference
    return replace(reference, data=replace(scan, epoch=float(np.mean(scan.epoch))))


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


def _write_truth(folder: Path, mock: FaultyMock, fit_id: int) -> None:
    target = mock.problem.target
    columns = {"TEMPERATURE": mock.target_sky_k, "GAIN": mock.gain_map, "OFFSET": mock.offset_map_k}
    header = origin_cards("simulate", target.frequency_mhz, target.includes_cmb) | fit_card(fit_id)
    header["SIDELOBE"] = mock.sidelobe_share, "share of the target's power in sidelobes"
    write_map(
        folder / "sky.fits", columns, frame=target.frame, units={"TEMPERATURE": "K", "OFFSET": "K"}, header=header
    )
    write_csv(folder / "zones.csv", mock.zone_table(), fit_id)
    write_csv(folder / "references.csv", pd.DataFrame(mock.faults), fit_id)
    if any(reference.outliers for reference in mock.problem.references):
        spikes = pd.DataFrame(mock.spikes, columns=["reference", "row", "frequency_mhz", "sigmas"])
        write_csv(folder / "outliers.csv", spikes, fit_id)
    if mock.monopole_k:
        monopole = pd.DataFrame(mock.monopole_k.items(), columns=["frequency_mhz", "temperature_k"])
        write_csv(folder / "monopole.csv", monopole, fit_id)
