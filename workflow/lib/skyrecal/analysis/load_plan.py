"""From a plan to a problem in which the planned instruments hold what they are expected to record."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skyrecal.analysis.load import Analysis, load_settings
from skyrecal.analysis.load_references import completed, load_references
from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.analysis.planned_data import expectation, planned_rows
from skyrecal.analysis.settings import PlanSettings, read_settings
from skyrecal.analysis.sources import Sources
from skyrecal.data.problem import Reference
from skyrecal.errors import concerning
from skyrecal.io.maps import SkyMap
from skyrecal.sky.beams import GaussianBeam

PROBE_FWHM_DEG = 20.0  # a narrower beam would change the model's cells


@dataclass(frozen=True)
class Plan:
    settings: PlanSettings  # as they are written
    analysis: Analysis  # of the plan's `references`
    candidates: tuple[Reference, ...]
    probe: Reference | None  # a perfect map of the whole sky, at the frequency by which candidates are ranked


def load_plan(path: Path, probe_mhz: float | None = None) -> Plan:
    settings, sources = read_settings(path, plan=True), Sources(path.parent)
    assert isinstance(settings, PlanSettings)
    analysis = load_settings(settings, path)
    problem = analysis.problem
    target = problem.target
    with concerning(str(path)):
        like = SkyMap(target.temperature_k, target.frame, ())
        loaded = load_references(settings.candidates, like, sources, "candidates", ideal=settings.ideal)
        candidates = completed(settings.candidates, loaded, problem, settings)[1]
    if problem.start and probe_mhz is None:  # what is added to a sky is judged where it is measured
        every_mhz = np.concatenate([own.channels_mhz for own in (*problem.references, *candidates)])
        probe_mhz = float(f"{np.median(every_mhz):.3g}")
    probe = None
    if probe_mhz is not None:
        one_map = PlannedSettings(frequencies_mhz=[probe_mhz], nside=4, noise_fraction=1e-3)
        rows = planned_rows(one_map, target.frame, 0.0)
        probe = Reference("<probe>", GaussianBeam(PROBE_FWHM_DEG), rows, includes_cmb=False)
        probe = expectation(problem)(probe, one_map)
    analysis = replace(analysis, warnings=(*analysis.warnings, *sources.warnings))
    return Plan(settings, analysis, tuple(candidates), probe)
