"""From a plan to a problem in which the planned instruments hold what they are expected to record."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skyrecal.analysis.load import Analysis, load_settings
from skyrecal.analysis.load_references import load_references
from skyrecal.analysis.planned_data import with_expected_data
from skyrecal.analysis.settings import PlanSettings, read_settings
from skyrecal.analysis.sources import Sources, under_key
from skyrecal.arrays import Floats
from skyrecal.data.inputs import Inputs
from skyrecal.data.observations import COARSE_CELL_BEAM_DEG, narrowest_beam_deg
from skyrecal.data.problem import Reference
from skyrecal.io.maps import SkyMap
from skyrecal.sky.pixels import regrade


@dataclass(frozen=True)
class Plan:
    settings: PlanSettings
    analysis: Analysis  # of the plan's `references`
    candidates: tuple[Reference, ...]


def load_plan(path: Path) -> Plan:
    settings, sources = read_settings(path, plan=True), Sources(path.parent)
    assert isinstance(settings, PlanSettings)
    analysis = load_settings(settings, path)
    problem, target, inputs = analysis.problem, analysis.problem.target, Inputs(analysis.problem)
    skies_k = [regrade(inputs.rough_sky_k, min(inputs.nside, nside)) for nside in (16, 64)]

    def spectrum(frequency_mhz: Floats) -> Floats:
        x = np.log(frequency_mhz / target.frequency_mhz)
        return np.exp(problem.spectrum.index * x + problem.spectrum.curvature * x**2)

    with under_key(str(path)):
        like = SkyMap(target.temperature_k, target.frame, ())
        every = [*problem.references, *load_references(settings.candidates, like, sources, "candidates")]
        for number, (own, spec) in enumerate(zip(every, [*settings.references, *settings.candidates], strict=True)):
            if spec.plan:
                sky_k = skies_k[narrowest_beam_deg(own) < COARSE_CELL_BEAM_DEG]
                with under_key(own.name):
                    every[number] = with_expected_data(own, spec.plan, sky_k, target.frame, spectrum)
    count, warnings = len(settings.references), (*analysis.warnings, *sources.warnings)
    analysis = replace(analysis, problem=replace(problem, references=tuple(every[:count])), warnings=warnings)
    return Plan(settings, analysis, tuple(every[count:]))
